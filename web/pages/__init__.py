"""The console's pages. Each page fills the template of the same name.

- `plants`: every plant, worst first, and one plant's score, alarms and messages
- `alarm`: one alarm's sensors, and what can be done about it
- `promotions`: the challenger beside the champion, and the run's report
- `login`: takes the token, and starts a session
- `charts`: the geometry of the SVG charts
- `browser`: fills templates under the content security policy, reads forms, and remembers the person's name
- `wording`: times, ages and numbers for people
"""

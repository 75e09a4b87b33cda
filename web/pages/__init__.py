"""The console's pages. Each module has the routes of one page, and fills the template of the same name.

- `fleet`: every plant, worst first
- `plant`: one plant's score, alarms and messages
- `alarm`: one alarm's sensors, and what can be done about it
- `promotions`: the challenger beside the champion, and the run's report
- `login`: takes the token, and starts a session
- `standing`: a plant's state as the pages name and rank it
- `charts`: the geometry of the SVG charts
- `forms`: reads forms, and remembers the person's name
- `rendering`: fills templates, under the content security policy
- `wording`: times, ages and numbers for people
"""

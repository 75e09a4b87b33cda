"""`plantwatch watch`: live rows in, alarms out.

- `loop`: one run, from its start to its stop
- `feed`: the contract of a feed of live rows
- `feeds`: chooses the feed for a SOURCE
- `file_feed`: the feed of a file, a folder or standard input
- `connected_feed`: the feed of a connected source, which also keeps what it reads
- `lagging_files`: has rows wait for the slowest of several files that hold different sensors
- `monitor_updates`: looks for a new champion, without holding up the scoring
- `verdict_updates`: applies people's verdicts as they are given
- `watcher`: scores new rows, and gathers their alarms
- `streams`: keeps the monitor's stream warm across gaps, restarts and changes of monitor
- `recent_rows`: the rows that were scored last, mostly on disk
- `outages`: tells when rows go unscored, and when they are scored again
- `silent_sensors`: tells when a sensor stops reporting, and when it is back
- `reporter`: tells of alarms, outages and faults
- `recorder`: writes to the alarm log, and outlasts a full disk
- `position`: what is remembered across restarts
"""

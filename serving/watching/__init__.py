"""`plantwatch watch`: readings in, alarms out. `plantwatch collect` is the same without a monitor.

- `watch`: sets up a run of `watch`
- `loop`: polls, stores, scores and reports, until it is stopped
- `opening`: makes the collector of a SOURCE, and says where its readings are kept
- `scoring`: the part of the loop that needs a monitor
- `watcher`: scores rows, tells what follows from them, and saves that with the cursor
- `live_rows`: turns stored and arriving readings into the rows that are due, from the cursor on
- `points`: reads a batch as the project reads an export
- `rows`: decides when a row is whole, and puts it on the grid
- `progress`: how far the source's time has got, despite wrong clocks
- `streams`: keeps the monitor's stream warm across gaps, restarts and changes of monitor
- `updates`: follows new champions and people's verdicts
- `cursor`: what is remembered across restarts
- `outages`: tells when rows go unscored, or a sensor stops reporting
- `reporter`: tells of events and faults, and writes all of it to the store in one transaction
- `alarm_records`: alarms as the store and the events have them
"""

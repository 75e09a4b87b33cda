"""Outputs for people.

- `page`: the HTML report
- `packed_page`: a page with its scripts compressed, for storage
- `templating`: fills the pages in templates/
- `headline`: the report's opening sentences, main metrics and warnings
- `monitor_run`: one monitor's scores and alarms, which a report is about
- `charts/`: the report's figures
- `backtest/`: the results and the page of a backtest
- `markdown`: a run's summary for Prefect
- `csv_output`: scores.csv and alarms.csv
- `progress`: progress bars
"""

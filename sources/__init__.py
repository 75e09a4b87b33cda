"""From files, public data sets and simulations to a plant's history.

- `load`: the entry point, which reads, merges, grids and labels, and summarises each file
- `files`: finds the data files in a folder
- `exports/`: reads one export
- `layouts/`: reads the files of public data sets
- `table`: one file after reading
- `merge`: joins tables
- `grid`: finds the time step, and puts rows on the time grid
- `incidents`: the incident log
- `settings`: the `ingest` section of params.yaml
- `limits`, `disk_arrays`: keep memory bounded
- `csv_output`: writes CSV safely
- `live/`: follows files as they grow
- `public/`: downloads public data sets
- `simulated/`: simulated plants
"""

"""The project folder of one plant.

- `paths`: where each file lies
- `params`, `settings`: params.yaml as plain values, and as typed settings
- `connections`: connections.yaml, with the live sources and where to notify
- `configure`: the first stage of every run
- `stages`: the table of the pipeline's stages
- `fingerprints`: the code and optional settings that each stage depends on
- `code_hashes`: hashes modules and follows their imports
- `log`: the logger that shows notes, warnings and errors
- `machine_faults`: tells a fault of the machine from one of the data or a model
- `machine_zone`: this machine's time zone
- `control`: the monitor with no model, which shows what the candidates add
- `store`: opens the project's store
- `telemetry`: stops the libraries from calling home
- `backup/`: saves a project in one file, and restores it
- `migrations/`: brings a project of an earlier release to today's format
- `init/`: makes a new project
- `inputs/`: the files that the user provides
- `artifacts/`: the files that stages write
- `validation/`: the Great Expectations suite
- `promotion/`: the champion, and what each version was made from
"""

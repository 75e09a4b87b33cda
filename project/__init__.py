"""The project folder of one plant.

- `paths`: where each file lies
- `params`, `settings`: params.yaml as plain values, and as typed settings
- `configure`: the first stage of every run
- `fingerprints`: hashes of each stage's code, by which DVC sees a change
- `telemetry`: stops the libraries from calling home
- `init/`: makes a new project
- `inputs/`: the files that the user provides
- `artifacts/`: the files that stages write
- `validation/`: the Great Expectations suite
- `promotion/`: the champion, and what each version was made from
"""

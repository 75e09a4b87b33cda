"""One module per DVC stage, each a Prefect task: read inputs, call a folder below, write outputs."""

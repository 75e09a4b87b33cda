# For those who run Prefect work pools. Without one, `plantwatch schedule --cron EXPR` does the same.
# Name your pool, then run `prefect deploy --all` here. Its workers need plantwatch, and this folder at this path.
# No other plant on the server may have this deployment's name.
deployments:
  - name: plantwatch
    entrypoint: plantwatch.flows.retraining.retrain
    concurrency_limit: 1
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    work_pool:
      name: default
    pull:
      - prefect.deployments.steps.set_working_directory:
          directory: "{{ $PWD }}"

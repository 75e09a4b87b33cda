# plantwatch's pipeline. Settings belong in params.yaml; this file needs no editing.
# Each command hands its stage to one worker, which runs it as a Prefect task.
# Large outputs are not cached: each holds the whole history, and can be made again from the snapshot.
stages:
  configure:
    desc: Check params.yaml, fingerprint each stage's code and optional settings, and take a snapshot of data/raw.
    cmd: sh .plantwatch/stage configure
    always_changed: true
    meta: {plantwatch_format: 1}
    outs:
      - .plantwatch/fingerprints: {cache: false}

  ingest:
    desc: Read the snapshot, merge it, put it on a time grid and attach labels.
    cmd: sh .plantwatch/stage ingest
    deps:
      - .plantwatch/fingerprints/ingest.json
      - .plantwatch/fingerprints/snapshot.json
    params: [ingest]
    outs:
      - data/ingested: {cache: false}

  validate:
    desc: Run the Great Expectations suite.
    cmd: sh .plantwatch/stage validate
    deps:
      - .plantwatch/fingerprints/validate.json
      - data/ingested
      - expectations.json
    outs:
      - reports/validation.json: {cache: false}

  prepare:
    desc: Split by time, inject faults into a copy, and fit the preprocessing.
    cmd: sh .plantwatch/stage prepare
    deps:
      - .plantwatch/fingerprints/prepare.json
      - data/ingested
      - reports/validation.json
      - suspects.csv
    params: [split, prepare, seed]
    outs:
      - data/prepared/learning: {cache: false}
      - data/prepared/judging: {cache: false}

  windows:
    foreach: ${detectors}
    do:
      desc: Plan the training windows and their time warps.
      cmd: sh .plantwatch/stage windows ${item}
      deps:
        - .plantwatch/fingerprints/windows@${item}.json
        - data/prepared/learning
      params: [preset, seed]
      outs:
        - data/windows/${item}: {cache: false}

  train:
    foreach: ${detectors}
    do:
      desc: Train the detector, and log its curves to MLflow.
      cmd: sh .plantwatch/stage train ${item}
      deps:
        - .plantwatch/fingerprints/train@${item}.json
        - data/prepared/learning
        - data/windows/${item}
      params: [preset, seed, device]
      outs:
        - data/trained/${item}: {cache: false}

  score:
    foreach: ${detectors}
    do:
      desc: Fit the residual chart, and score calibration, validation and test.
      cmd: sh .plantwatch/stage score ${item}
      deps:
        - .plantwatch/fingerprints/score@${item}.json
        - data/ingested
        - data/prepared/learning
        - data/prepared/judging
        - data/trained/${item}
      params: [device]
      outs:
        - data/scores/${item}: {cache: false}

  threshold:
    foreach: ${detectors}
    do:
      desc: Set the thresholds, which completes the monitor.
      cmd: sh .plantwatch/stage threshold ${item}
      deps:
        - .plantwatch/fingerprints/threshold@${item}.json
        - data/scores/${item}
      params: [alarm]
      outs:
        - data/monitors/${item}: {cache: false}

  evaluate:
    desc: Measure every monitor on validation and test.
    cmd: sh .plantwatch/stage evaluate
    deps:
      - .plantwatch/fingerprints/evaluate.json
      - data/ingested
      - data/prepared/judging
      - data/scores
      - data/monitors
    params: [detectors, seed]
    outs:
      - reports/figures.json: {cache: false}
    metrics: [reports/metrics.json]
    plots:
      - reports/curves:
          x: false_alarm_rate
          y: recall
          title: Recall against false alarms on the test span

  promote:
    desc: Register every monitor, apply the gate and move the aliases.
    cmd: sh .plantwatch/stage promote
    deps:
      - .plantwatch/fingerprints/promote.json
      - data/ingested
      - data/prepared/judging
      - data/scores
      - data/monitors
      - reports/figures.json
    params: [detectors, gate, registry, seed]
    outs:
      - reports/gate.json: {cache: false}

  report:
    desc: Write one page for a person.
    cmd: sh .plantwatch/stage report
    deps:
      - .plantwatch/fingerprints/report.json
      - data/ingested
      - data/prepared/judging
      - data/trained
      - data/scores
      - data/monitors
      - reports/curves
      - reports/validation.json
      - reports/figures.json
      - reports/gate.json
    params: [registry]
    outs:
      - reports/report.html: {cache: false}

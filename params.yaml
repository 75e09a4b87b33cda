# Edit, then run `dvc repro`. Only the stages that a change affects run again.

detectors: [cusum, arima, pca, lstm, autoencoder, beatgan, beatgan_rnn, tadgan, t2ivae, marugan, tdad, stdad, madgan, tanogan, crosscheck, nearest, ensemble]
preset: quick             # quick (seconds per detector), cpu (minutes), or paper (for a GPU)
device: auto              # or cpu, cuda:N
seed: 0

ingest:                   # `plantwatch read --help` lists what else can be set here
  layout: auto
  step: auto
  max_gap: 10

split:                    # a length (30d) moves forward with new data; a start (2025-03-01) is fixed
  calibration: 9d
  validation: 9d
  test: 12d

prepare:
  denoise: none           # or mean, median, lowpass
  detrend: none           # or highpass, linear, difference

models: {}                # overrides of the preset, such as {beatgan: {window: 60}}

alarm:
  fpr: 0.01               # false-alarm rate: the share of normal rows that may be in alarm
  per_week: none          # or the most false alarms a week, such as 2
  merge: auto             # alarms that are this close count as one: auto, none, or a length such as 30min
  min_duration: 0         # on-delay: rows, or a length such as 30min
  hold_off: 0             # off-delay: an alarm stays open this long after the score falls

gate:
  max_fpr: auto           # the highest false-alarm rate that a candidate may have on the test span
  confidence: 0.9         # the share of bootstrap resamples that a candidate must win
  proof: likely           # or proven: the least evidence that a candidate beats the baselines
  approval: auto          # or manual: a person approves each new champion

registry:
  name: waterworks
  keep: 7                 # or none: prune all but the newest 7 versions of each detector, and the champions

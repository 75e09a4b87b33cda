# Edit, then run `dvc repro`. Only the stages that a change affects run again.

detectors: [cusum, arima, pca, lstm, autoencoder, beatgan, beatgan_rnn, tadgan, t2ivae, marugan, tdad, stdad, madgan, tanogan, crosscheck, nearest]
preset: quick             # quick (seconds per detector), cpu (minutes), or paper (for a GPU)
device: auto              # or cpu, cuda:N
seed: 0

ingest:                   # `plantwatch read --help` lists what else can be set here
  layout: auto
  step: auto
  max_gap: 10

split:                    # lengths back from the newest row, which roll forward, or starts, which stay
  calibration: 9d
  validation: 9d
  test: 12d

prepare:
  denoise: none           # or mean, median, lowpass
  detrend: none           # or highpass, linear, difference

models: {}                # overrides of the preset, such as {beatgan: {window: 60}}

alarm:
  fpr: 0.01               # the share of normal rows that may be in alarm
  min_duration: 0         # rows, or a length such as 30min
  hold_off: 0

gate:
  max_fpr: auto           # the cap on the realised rate
  confidence: 0.9
  approval: auto          # or manual

registry:
  name: waterworks

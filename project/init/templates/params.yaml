# Edit, then run `dvc repro`. Only the stages that a change affects run again.

detectors: [{{ detectors | join(", ") }}]
preset: {{ preset }}{{ " " * (18 - preset | length) }}# quick (seconds per detector), cpu (minutes), or paper (for a GPU)
device: auto              # or cpu, cuda:N
seed: {{ seed }}

ingest:                   # `plantwatch read --help` lists what else can be set here
{%- for key, value in ingest.items() %}
  {{ key }}: {{ value | plain }}
{%- endfor %}

split:                    # lengths back from the newest row, which roll forward, or starts, which stay
{%- for key, value in split.items() %}
  {{ key }}: {{ value | plain }}
{%- endfor %}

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
  name: {{ name | plain }}

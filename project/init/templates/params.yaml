# Edit, then run `dvc repro`. Only the stages that a change affects run again.

detectors: [{{ detectors | join(", ") }}]
preset: {{ preset }}{{ " " * (18 - preset | length) }}# quick (seconds per detector), cpu (minutes), or paper (for a GPU)
device: auto              # or cpu, cuda:N
seed: {{ seed }}

ingest:                   # `plantwatch read --help` lists what else can be set here
{%- for key, value in ingest.items() %}
  {{ key }}: {{ value | plain }}
{%- endfor %}

split:                    # a length (30d) moves forward with new data; a start (2025-03-01) is fixed
{%- for key, value in split.items() %}
  {{ key }}: {{ value | plain }}
{%- endfor %}

sensors:                  # kind: analogue (the default), state, counter, angle or context; * matches any characters
{%- for name, entry in sensors.items() %}
  {{ name | plain }}: { {%- for key, value in entry.items() %}{{ key }}: {{ value | plain }}{{ "" if loop.last else ", " }}{% endfor -%} }
{%- endfor %}
  # PT201: {range: [0, 16]}   # what the instrument can read

operation:                # rows at which the plant is off or settling are neither learnt from nor scored
{%- if operation.off_when %}
  off_when: {{ operation.off_when | plain }}
{%- elif proposal %}
  # This condition holds in the history's stops. Use it, unless such a stop should raise an alarm.
  # off_when: {{ proposal | plain }}
{%- else %}
  # off_when: "P101_RUN == 0 or FT101 < 5"
{%- endif %}
  settle: {{ operation.settle | plain }}            # after each start: rows, or a length such as 30min

prepare:
  denoise: none           # or mean, median, lowpass
  detrend: none           # or highpass, linear, difference

models: {{ models | plain }}                # overrides of the preset, such as {beatgan: {window: 60}}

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
  name: {{ name | plain }}
  keep: 7                 # or none: prune all but the newest 7 versions of each detector, and the champions

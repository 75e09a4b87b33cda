"""The report's figures, as data for plotly.js.

- `timeline`: the score over time
- `alarm_details`: each alarm and missed incident, sensor by sensor
- `comparison`: the detectors against the baselines, training curves and drift
- `detector_internals`: reconstructions, attention, images and latent spaces
- `plotly_base`: what all figures share
"""

"""The papers' non-causal scores. They use later rows, so they never raise alarms.

- `reconstruction_errors`: TadGAN's point, area and dynamic time warping (DTW) errors
"""

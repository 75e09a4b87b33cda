"""Detectors without a network.

- `cusum`, `arima`: the baselines, which share `baseline`
- `pca`: dynamic PCA
- `nearest`: nearest neighbours, which `neighbours` searches for
"""

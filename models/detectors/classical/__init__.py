"""Detectors without a network.

- `cusum`, `arima`: the baselines, built on baseline
- `pca`: dynamic PCA
- `nearest`: nearest neighbours
"""

"""Detectors without a network.

- `cusum`, `arima`: the baselines, which share `baseline`
- `pca`: dynamic PCA
- `nearest`: nearest neighbours
- `no_model`: the control, which gives the chart the readings themselves

`cusum` (Lee, Cheon and Hwang, 2021)
------------------------------------

A two-sided tabular CUSUM per sensor; the score is the largest. Each sum is divided by its own in-control size, the
99th percentile on the fit span, so that a slow sensor does not dominate the others. The sum has an upper limit, so
that it recovers after a fault. A sensor whose sum would reach the bound on calibration rows is rescaled on those.

Differences from the paper: the paper charts the first principal component, which is far weaker. That is available
as a variant: `{detector: cusum, inputs: components, input_components: 1}`.

`arima` (Lee, Cheon and Hwang, 2021)
------------------------------------

A model per sensor; the score is the largest standardised one-step error. It detects the start and the end of a
lasting shift, and little in between. Orders, with or without one difference, are compared by BIC on up to 20,000
rows.

Differences from the paper: models are fitted by Hannan and Rissanen's two regressions, which take many recordings
at once and cannot fail to converge. A sensor's errors are divided by their root mean square, or by their 99th
percentile over 2.58 if that is more: one with heavy tails would otherwise set the threshold for all. Errors at the
start of a recording are divided by their usual size there.

`pca` (Ku, Storer and Georgakis, 1995)
--------------------------------------

Principal components of a row and the few before it. Retained directions keep their variance and discarded ones
share theirs. The residual is the last row minus its mean given the earlier ones, which is what it adds to T² and to
the squared prediction error together.

`nearest`
---------

Compares each window with the closest normal ones, found by their leading principal components, and expects their
mean. It trains no model, and handles operating modes without any setting. A single sensor that repeats gets a
window of one period, found by autocorrelation or from the gaps between its pulses. It is compared by shape, and its
score is `distance`. The monitor holds the kept windows, so a saved monitor contains real readings.

Scores: `chart`; `distance`, the window's root mean squared error, or the geometric mean of that and its `parts`'
errors; `centred` (not causal), that of the window around the row.
"""

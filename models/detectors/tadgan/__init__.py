"""TadGAN (Geiger et al., 2020).

- `detector`: training and scoring
- `network`: the layers

A bidirectional LSTM encoder and generator, trained against two Wasserstein critics, one on windows and one on
latent vectors, with a cycle loss. It is made for offline analysis of one long signal, where the `area` and `dtw`
scores find small lasting deviations and tolerate small delays.

Causal scores:

- `chart`: the last row's residuals and the critic's value, through the control chart
- `paper`: `point_critic` from the one window that ends in the row, with z-scores from the fit rows

Scores that use later rows:

- `point`: the distance to the mean of all overlapping reconstructions
- `area`: the signed area between the two curves, within `error_reach` rows
- `dtw`: the DTW distance between them, within `error_reach` rows
- `critic`: how far the median critic value of the windows that hold the row lies from the usual
- `point_critic`, `area_critic`, `dtw_critic`: the product of the error's z-score and the critic's

Differences from the paper:

- The paper multiplies plain z-scores, so two negative ones make a large score. We clip the error's at zero, take
  the critic's absolute distance from its interquartile mean, and add one to each, as the authors' library Orion
  does.
- The paper gives no critic steps, loss weights, learning rate or smoothing; the `paper` preset has Orion's. It
  gives no critic sizes or dropout rate either. Our dropout acts between the generator's layers and not on their
  weights.
- The critic steps of one iteration share a batch and one pass of the encoder and generator, which do not change
  meanwhile. Only the gradient penalty's points are drawn afresh. This saves a pass of the LSTMs per critic step.
- The cycle loss is the mean squared error. Outside the `paper` preset it weighs far more, since a short training
  must learn to reconstruct first.
- The paper smooths a signal by a moving aggregation, whose size it does not give. The detector takes the readings as
  they are, and the `nab` and `nasa` studies give it their moving mean over five rows.
- Where a benchmark has no training part, as in NAB, its anomalies are among the training rows, and the network learns
  to reconstruct them. `trimmed_share` prevents much of that without labels. It is 0, as in the paper, but 0.2 in the
  `nab` study.
- The paper reconstructs a window at every row. The `paper` preset does so at every fifth (`offline_stride`), which
  still averages 20 reconstructions of each row. The critic sees every window. On NAB's validation series, the two
  scores correlate by more than 0.999.
- The paper is univariate. With many sensors, errors are Euclidean norms over the sensors, which share one DTW path.
- DTW is not divided by the length of its path, which would reward a long path. It agrees with pyts.
"""

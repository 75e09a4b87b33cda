"""LSTM GANs that score by searching the latent space: MAD-GAN and TAnoGAN, after Lee, Cheon and Hwang (2021).

- `base`: the layers, training and the search
- `madgan`, `tanogan`: the two variants

One LSTM-GAN, whose epoch is chosen by the maximum mean discrepancy from validation windows. It has no encoder, so
scoring searches for the latent vector that best reconstructs each window: by similarity for `madgan`, and by the
residual and the discriminator's features for `tanogan`. That makes them the slowest to score.

Scores: `chart`; `paper`, the residual and the discriminator's part, weighted (Eq. 4 and 8).

Differences from the paper: Eq. 4 needs 1 − D, or windows that look real score as anomalous. MAD-GAN's covariance is
normalised, or the most extreme window would match best. The search starts at zero, scales each window's steps by
its own gradient and smooths the L1 loss near zero, so that a score does not depend on chance. It runs in float64
and rounds the latent to a grid at each step, since it would magnify the rounding differences between batches.
Outside the `paper` preset the discriminator trains on noisy windows, or it wins at once and the generator
collapses. The `paper` preset has the sizes of the paper's multivariate experiments, but not their learning rate of
0.1.
"""

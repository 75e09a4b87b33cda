"""T2IVAE (Xu et al.): a variational autoencoder of time series turned into images.

- `detector`: training and scoring
- `network`: the images, and the layers

Each window becomes two images, its Gramian angular field and its recurrence plot. A VAE with three groups of
latents reconstructs them, and ends its training as its own discriminator.

Scores: `chart`; `paper`, the images' mean squared error for the window that ends in the row; `centred` (not
causal), for the window around it.

Differences from the paper:

- The paper scores images alone. To name sensors, the chart also gets each reading's distance from its
  reconstruction. Neither image changes with an offset, so a reconstruction takes its level from the readings, but
  stays within the range of training.
- The paper is univariate. One network serves all sensors, or their leading principal components.
- The paper gives no margin, widths or number of cells; we have one cell per scale. Algorithm 1 blocks the gradient
  that the decoder needs, so we follow Eq. 13. A flat window, for which Eq. 1 divides by zero, is taken as
  mid-range.
- Algorithm 2 leaves half a window at each end unscored. Those rows get the score of the nearest whole window.
- Scoring uses each latent's mean. The reconstruction of the readings is read off the reconstructed recurrence plot.
"""

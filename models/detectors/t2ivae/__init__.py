"""T2IVAE (Xu et al.): a variational autoencoder of time series turned into images.

- `detector`: training and scoring
- `network`: the layers
- `images`: Gramian angular fields and recurrence plots

Each window becomes two images, its Gramian angular field and its recurrence plot. A VAE with three groups of
latents reconstructs them, and ends its training as its own discriminator.

Scores: `chart`; `paper`, the images' mean squared error for the window that ends in the row; `centred` (not
causal), for the window around it.

Differences from the paper:

- Neither image changes with an offset, so they show only the edges of a bias. The chart therefore gets the scaled
  readings themselves beside each channel's image error, and it is the readings that name the sensors.
- The paper is univariate. One network serves all sensors, or their leading principal components.
- The paper gives no margin, widths or number of cells; we have one cell per scale. Algorithm 1 blocks the gradient
  that the decoder needs, so we follow Eq. 13. A flat window, for which Eq. 1 divides by zero, is taken as
  mid-range.
- Scoring uses each latent's mean. The reconstruction of the readings is read off the reconstructed recurrence plot.
"""

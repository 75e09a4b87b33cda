"""A dense autoencoder.

- `detector`: the layers and the presets

Compresses and reconstructs a whole window with dense layers. It is the fastest network to score, and suits signals
whose windows line up, such as ECG beats.

Scores: `chart`; `paper`, the norm of the last row's error; `smoothed` (not causal), the error against the mean of
all overlapping reconstructions, under a centred moving mean.

Differences from the paper: the TadGAN paper gives no sizes for this model either. The `paper` preset takes
TadGAN's window, latent size, batch and steps; the hidden layer is our choice.
"""

"""BeatGAN (Liu et al., 2023).

- `base`: the training step, with feature matching
- `cnn`, `cnn_network`: the convolutional variant, `beatgan`
- `rnn`: the recurrent variant, `beatgan_rnn`
- `fast_inference`: the convolutional network with batch normalisation folded in
- `soft_dtw`: a differentiable DTW loss

`beatgan`
---------

A convolutional autoencoder whose reconstructions must also match a discriminator's features of the real window. It
is made for repeating shapes such as heartbeats, and its residuals show which ticks and sensors are wrong.

Scores: `chart`; `paper`, the norm of the last row's error (Eq. 2).

Differences from the paper:

- Algorithm 1 maximises the generator's loss. We minimise it.
- Algorithm 1 moves the discriminator and then the generator. We move the generator first, so that both use one pass
  of the discriminator, which saves two of its four passes.
- Both terms of Eq. 9 are mean squared errors and not norms, so that λ means the same at any window and width.
- Plain SoftDTW can be negative, and is lowest for a blurred copy of the window. We subtract half of each side's
  SoftDTW with itself, which leaves zero at equality, and divide by the number of readings. The paper gives no γ.
  The cost grows with the square of the window, which makes it impractical for ECG on a CPU.
- Time warping moves 5% of the window's ticks, which is the paper's 16 of 320. A two-state sensor is repeated, not
  averaged. For ECG it leaves the R peak in place (`warp_anchor`), as the authors' code does.
- A window that does not halve `levels` times is padded at its start.
- For ECG, λ is the paper's 1 only in the `paper` preset. In short trainings so large a weight can swamp the
  reconstruction, above all in `beatgan_rnn`. The `cpu` preset also has a latent of 10, not 50: a small network with
  a wide latent learns to copy abnormal beats too.

`beatgan_rnn`
-------------

BeatGAN with a GRU as encoder, decoder and discriminator, and the same training step. The paper uses it for smooth
signals and small data sets, such as motion capture, and finds it worse than the convolutions on ECG.

Scores: as for `beatgan`. The paper's motion-capture settings are `{window: 64, stride: 5, hidden: 10, latent: 10,
adversarial_weight: 0.01}`.

Differences from the paper: those of `beatgan`, and two more. The paper does not say how the decoder is driven: ours
gets the latent vector at every step and writes the newest tick first, since that is the one that is scored. The
`quick` and `cpu` ECG presets fold many ticks into one GRU step, because 320 steps in turn are too slow on a CPU.
"""

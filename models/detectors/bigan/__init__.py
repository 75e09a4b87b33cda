"""Bidirectional GANs: MARU-GAN, TDAD and STDAD.

- `base`: the training step
- `marugan`: the recurrent variant
- `transformer_base`: the transformer that the two attention variants share
- `tdad`, `stdad`: dense and sparse attention

`marugan` (Maru, 2023)
----------------------

A BiGAN with recurrent encoder and generator, whose discriminator sees a window together with its latent.

Scores: `chart`; `paper`, the window's L1 error and the discriminator's loss, weighted (Eq. 4.5).

Differences from the paper: the cells are GRUs, and latents are drawn uniformly from ±1, where their states lie.
Encoder and generator minimise the non-saturating loss. Outside the `paper` preset there is a reconstruction term,
since with the adversarial loss alone the encoder learns slowly, and a hidden layer in the discriminator, without
which it cannot relate its two inputs.

`tdad` and `stdad` (Maru, 2023)
-------------------------------

A BiGAN like `marugan`, with a transformer as encoder and as generator. `stdad` has 1.5-entmax in place of softmax,
which gives unimportant ticks a weight of zero; the thesis finds it ahead from windows of 40. `Monitor.inspect`
shows the encoder's attention. The settings and scores of both are the same.

Differences from the paper: those of `marugan`, but latents are normal. "1 − log D" in Eq. 5.10 and 5.11 is read as
log(1 − D). The generator adds positions to the latent, since a drawn one has no order of its own. The
thesis's latent has a vector for each tick, so it is no smaller than the window, and the network can learn to copy
a fault. Outside the `paper` preset, a linear layer narrows it to `latent` numbers.
"""

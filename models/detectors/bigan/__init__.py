"""Bidirectional GANs: MARU-GAN, TDAD and STDAD.

- `base`: the training step
- `marugan`, `gru_network`: the recurrent variant
- `transformer_base`, `transformer_network`: what the two attention variants share
- `tdad`, `stdad`: dense and sparse attention
"""

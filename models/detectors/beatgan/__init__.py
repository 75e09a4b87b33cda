"""BeatGAN (Liu et al., 2023).

- `base`: the training step, with feature matching
- `cnn`, `cnn_network`: the convolutional variant, `beatgan`
- `rnn`, `rnn_network`: the recurrent variant, `beatgan_rnn`
- `fast_inference`: the convolutional network with batch normalisation folded in
- `soft_dtw`: a differentiable DTW loss
"""

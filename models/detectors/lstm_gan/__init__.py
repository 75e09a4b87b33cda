"""LSTM GANs that score by searching the latent space.

- `base`: training and the search
- `madgan`, `tanogan`: the two variants
- `network`: the layers
"""

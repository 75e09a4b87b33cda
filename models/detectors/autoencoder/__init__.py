"""A dense autoencoder.

- `detector`: training and scoring
- `network`: the layers
"""

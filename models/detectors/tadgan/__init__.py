"""TadGAN (Geiger et al., 2020).

- `detector`: training and scoring
- `network`: the layers
"""

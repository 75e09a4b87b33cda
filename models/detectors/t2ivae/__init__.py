"""T2IVAE: a variational autoencoder of time series turned into images.

- `detector`: training and scoring
- `network`: the layers
- `images`: Gramian angular fields and recurrence plots
"""

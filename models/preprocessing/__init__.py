"""From raw readings to a detector's input.

- `preprocessor`: runs the parts below, then scales
- `imputation`: fills missing readings
- `filters`: denoising and detrending
- `level_tracking`: follows sensors that wander
- `noise_floor`: each sensor's resolution
"""

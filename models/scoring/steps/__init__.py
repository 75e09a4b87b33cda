"""The steps of a monitor. To add one, write its module here and list its class in `table`.

- `table`: which steps a monitor has, in order, for plant rows and for ECG beats
- `base`: the `Step` contract, and the `Block` of rows that passes through the steps
- `fit_inputs`: what a step may learn from
- `cleaning`: cleans the raw readings, and keeps context sensors out of the score
- `scaling`: fills, filters and scales the readings
- `residuals`: runs the detector
- `whitening`: standardises each residual, given the others
- `new_levels`: measures residuals from the levels that people have called the new normal
- `level_shifts`: accepts a lasting level shift as a second normal level
- `known_patterns`: quietens the patterns of alarms that people have called false
- `control_chart`: the EWMA and Shewhart chart, which gives the score
- `own_score`: a baseline's or a paper's own score, in place of the chart
- `adaptive_threshold`: lets the threshold follow a plant that drifts
- `beats`: the steps for ECG, which score each beat as a whole
"""

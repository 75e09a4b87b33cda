"""From scores to alarms.

- `settings`: the `alarm` section of params.yaml
- `calibration`: chooses thresholds from normal scores
- `thresholds`: the threshold, the on-delay and the off-delay
- `peaks_over_threshold`: a threshold that follows the tail of the scores
- `events`: gathers rows in alarm into alarms
"""

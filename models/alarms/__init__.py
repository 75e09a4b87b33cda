"""From scores to alarms.

- `thresholds`: the threshold, the on-delay and the off-delay
- `peaks_over_threshold`: a threshold that follows the tail of the scores
- `events`: gathers rows in alarm into alarms
"""

"""Measuring monitors, and deciding which one serves.

- `gate`: `decide`, which applies the rules for promotion and picks the winner
- `gate_rules`: the gate's settings, each rule with its reasons, and the threshold of a baseline over the cap
- `gate_record`: the two grades of proof, and the contents of gate.json
- `scored_spans`: the gate's input: monitors' scores on one span, with its labels
- `bootstrap`: the paired bootstrap of F1
- `circular_shift`: tests whether alarms meet incidents more often than by chance
- `metrics`: F1, the false-alarm rate, AUC and the like
- `summary`: computes all metrics of one monitor on one span
- `run_metrics`: the contents of figures.json and metrics.json
- `fault_injection`: synthetic faults, for plants with few incidents
- `sensitivity`: the smallest step that a monitor catches in each sensor
- `drift`: how far each sensor has moved
"""

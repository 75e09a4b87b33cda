"""The ensemble, which combines other detectors.

- `detector`: runs the members side by side
- `settings`: its settings, which hold those of its members
- `members`: which of a project's detectors it combines

Each detector is blind somewhere. One-step errors (`arima`, `pca`) hold their false-alarm rate, but lose a lasting
fault after its edge. A view of the level (`nearest`) keeps the fault, but alarms on drift. The ensemble
standardises each member's residuals on the calibration rows, and charts the mean of the members' magnitudes.

Its members are those of `pca`, `crosscheck`, `nearest` and `arima` that are in `detectors`. If that leaves only
`arima`, the project's other candidates join it. It takes their weights and settings from the same run, so nothing
is trained twice, and a member that fails is left out with a warning. The saved monitor holds all members. It does
not take ECG.

`Monitor.fit` trains the members itself. There, `settings={"members": [...], "member_settings": {"pca": {"window":
5}}}` chooses and sets them. Expected readings and `residuals` are those of the first member that is not a baseline.
"""

"""The `alarm` section of params.yaml."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from plantwatch.models.core.durations import Length
from plantwatch.models.core.settings import Settings

Fraction = Annotated[float, Field(gt=0, lt=1)]


class AlarmSettings(Settings):
    fpr: Fraction = 0.01
    """The share of normal rows that may be in alarm."""
    min_duration: Length = 0
    """On-delay: the alarm opens once the score has been above the threshold for this long."""
    hold_off: Length = 0
    """Off-delay: the alarm stays open this long after the score falls below the threshold."""
    calibrate_on: Literal["calibration", "validation"] = "validation"
    """Thresholds are set on the normal rows of calibration and validation, or of `calibration` alone."""
    margin: NonNegativeFloat = 2
    """A safety margin on each threshold, in standard errors of its variation over time."""
    threshold: Literal["fixed_rate", "pot", "k_sigma", "pot_published", "windowed", "pruned", "top"] = (
        "fixed_rate"
    )
    """The first three raise alarms. The others are only reported, `as published`."""
    sigmas: PositiveFloat = 3
    """For `k_sigma`: standard deviations above the mean of the calibration scores."""
    top: Fraction = 0.05
    """For `top`: the share of the scores that are called anomalous."""

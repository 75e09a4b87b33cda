"""The `alarm` section of params.yaml."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from plantwatch.models.core.durations import Length
from plantwatch.models.core.settings import Settings

Fraction = Annotated[float, Field(gt=0, lt=1)]


def _none_as_word(value: Any) -> Any:
    return "none" if value is None else value


class AlarmSettings(Settings):
    fpr: Fraction = 0.01
    """The share of normal rows that may be in alarm."""
    per_week: Annotated[Literal["none"] | PositiveFloat, BeforeValidator(_none_as_word)] = "none"
    """The most false alarms a week. The threshold is raised until both this and `fpr` are met. It needs about three
    alarms' worth of normal data: three weeks for one a week."""
    merge: Annotated[Literal["auto", "none"] | Length, BeforeValidator(_none_as_word)] = "auto"
    """Alarms that are at most this far apart count as one. `auto` is 20 rows, but from 5 minutes to 12 hours."""
    min_duration: Length = 0
    """On-delay: the alarm opens once the score has been above the threshold for this long."""
    hold_off: Length = 0
    """Off-delay: the alarm stays open this long after the score falls below the threshold."""
    calibrate_on: Literal["calibration", "validation"] = "validation"
    """Thresholds are set on the normal rows of calibration and validation, or of `calibration` alone."""
    margin: Literal["auto"] | NonNegativeFloat = "auto"
    """A safety margin on each threshold, in standard errors of its variation over time. `auto` is 2, or 0 if the threshold follows the plant."""  # noqa: E501
    threshold: Literal["fixed_rate", "pot", "k_sigma", "pot_published", "windowed", "pruned", "top"] = (
        "fixed_rate"
    )
    """`fixed_rate` is the score that a share `fpr` of the calibration scores exceed. `pot` is the same quantile of
    a generalised Pareto tail, and `k_sigma` their mean plus `sigmas` standard deviations. The papers' rules
    `pot_published`, `windowed`, `pruned` and `top` are only reported, and alarms stay at the fixed rate.
    `metrics.json` and the gate's comparisons always use the fixed rate; another rule's metrics are in
    `figures.json` and the report."""
    sigmas: PositiveFloat = 3
    """For `k_sigma`: standard deviations above the mean of the calibration scores."""
    top: Fraction = 0.05
    """For `top`: the share of the scores that are called anomalous."""

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.per_week != "none" and self.threshold in ("pot", "k_sigma"):
            raise ValueError(
                f"per_week sets a fixed threshold. Remove it, or remove `threshold: {self.threshold}`."
            )
        return self

"""Looking inside a detector: reconstructions, latent vectors and attention."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.preprocessing.preprocessor import PreprocessingState
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.timeseries.dataframes import values_of

BATCH = 256


@dataclass(frozen=True)
class Inspection:
    """One window as a detector sees it. What the detector does not have is None."""

    readings: pd.DataFrame
    """After filling, denoising and detrending, in the sensors' own units."""
    reconstruction: pd.DataFrame | None
    """The window as the detector rebuilds it, by tick and sensor."""
    latent: Floats | None
    """The window's latent vector."""
    attention: Floats | None
    """For `tdad` and `stdad`: [layers, heads, tick that attends, tick attended to]."""
    images: Floats | None
    """For `t2ivae`: [channels, 2, size, size], the Gramian angular field and the recurrence plot."""

    @property
    def residuals(self) -> pd.DataFrame | None:
        """The readings minus the reconstruction."""
        return None if self.reconstruction is None else self.readings - self.reconstruction


def scaled(scorer: Scorer, frame: pd.DataFrame) -> Floats:
    """The frame as one recording, as the detector gets it. It must hold a window."""
    length = scorer.detector.warm_up_rows + 1
    if len(frame) < length:
        raise PlantwatchError(
            f"A window of {scorer.name} is {length} rows, and only {len(frame)} were given."
        )
    return scorer.preprocessing.apply(scorer.cleaned(values_of(frame, scorer.sensors)), PreprocessingState())[
        0
    ]


def inspect(scorer: Scorer, frame: pd.DataFrame) -> Inspection:
    length, steps = scorer.detector.warm_up_rows + 1, scorer.preprocessing
    window = scaled(scorer, frame)[None, -length:]
    found = {name: array[0] for name, array in scorer.detector.inspect(window).items()}

    def in_units(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values * steps.scale + steps.centre, frame.index[-length:], list(scorer.sensors))

    reconstruction = in_units(found["reconstruction"]) if "reconstruction" in found else None
    return Inspection(
        in_units(window[0]), reconstruction, found.get("latent"), found.get("attention"), found.get("images")
    )


def latents(scorer: Scorer, frame: pd.DataFrame) -> pd.DataFrame:
    values, length = scaled(scorer, frame), scorer.detector.warm_up_rows + 1
    ends = np.arange((scorer.beat or length) - 1, len(values), scorer.beat or 1)
    vectors = []
    for start in range(0, len(ends), BATCH):
        found = scorer.detector.inspect(values[ends[start : start + BATCH, None] + np.arange(1 - length, 1)])
        if "latent" not in found:
            raise PlantwatchError(f"{scorer.name} has no latent vector.")
        vectors.append(found["latent"])
    return pd.DataFrame(np.concatenate(vectors), index=frame.index[ends])

"""The table of detectors. A class is imported on first use, since torch is slow to load.

- `base`: the contract that every detector meets
- `factory`: makes a detector from a name, a preset and overrides, and saves and loads it
- `derived_inputs`: runs any detector on principal components or LSTM residuals
- `window_selection`: chooses the window from the training rows
- `linear_forecast`: the linear model that several detectors use
- `classical/`: CUSUM, ARIMA, PCA, nearest neighbours, and the control with no model
- `ensemble/`: combines other detectors
- `neural/`: the base class and training loop of all networks
- each other folder: one family of networks

Presets bound the work by steps and widths, never by seconds, so that runs are reproducible. `paper` has the
published sizes; where a paper counts epochs, it has a fixed number of steps.

Unless the window is set, `pca`, `crosscheck` and `nearest` choose theirs from the fit span. They use 1, 2, 4 or 8
earlier rows, and take the next number as long as it lowers a linear model's error on the span's last quarter by 4%.

Derived inputs are fitted on the fit span and saved with the monitor. Residuals are mapped back to the sensors, so
alarms still name sensors. LSTM residuals take away the plant's normal dynamics, and the LSTM's warm-up adds to the
detector's. The gate's own `cusum` and `arima` stay on the readings.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from plantwatch.models.core.errors import PlantwatchError, suggest

if TYPE_CHECKING:
    from plantwatch.models.detectors.base import Detector

BASELINES = ("cusum", "arima")
NO_MODEL = "no_model"
ENTRY_POINTS = "plantwatch.detectors"

_BUILT_IN = {
    "cusum": "plantwatch.models.detectors.classical.cusum:Cusum",
    "arima": "plantwatch.models.detectors.classical.arima:Arima",
    "pca": "plantwatch.models.detectors.classical.pca:DynamicPca",
    "lstm": "plantwatch.models.detectors.lstm.detector:Lstm",
    "autoencoder": "plantwatch.models.detectors.autoencoder.detector:Autoencoder",
    "beatgan": "plantwatch.models.detectors.beatgan.cnn:BeatGan",
    "beatgan_rnn": "plantwatch.models.detectors.beatgan.rnn:BeatGanRnn",
    "tadgan": "plantwatch.models.detectors.tadgan.detector:TadGan",
    "t2ivae": "plantwatch.models.detectors.t2ivae.detector:T2ivae",
    "marugan": "plantwatch.models.detectors.bigan.marugan:MaruGan",
    "tdad": "plantwatch.models.detectors.bigan.tdad:Tdad",
    "stdad": "plantwatch.models.detectors.bigan.stdad:Stdad",
    "madgan": "plantwatch.models.detectors.lstm_gan.madgan:MadGan",
    "tanogan": "plantwatch.models.detectors.lstm_gan.tanogan:TanoGan",
    "crosscheck": "plantwatch.models.detectors.crosscheck.detector:Crosscheck",
    "nearest": "plantwatch.models.detectors.classical.nearest:Nearest",
    "ensemble": "plantwatch.models.detectors.ensemble.detector:Ensemble",
    NO_MODEL: "plantwatch.models.detectors.classical.no_model:NoModel",
}
OUR_NAMES = tuple(_BUILT_IN)
NETWORKS = tuple(
    name
    for name in OUR_NAMES
    if ".classical." not in _BUILT_IN[name] and name not in ("crosscheck", "ensemble")
)
"""The papers' networks."""
OUR_MODULES = frozenset(place.partition(":")[0] for place in _BUILT_IN.values())


@cache
def _from_entry_points() -> dict[str, str]:
    from importlib.metadata import entry_points

    found = entry_points(group=ENTRY_POINTS)
    return {entry.name: f"{entry.module}:{entry.attr}" for entry in found if entry.name not in _BUILT_IN}


def address(name: str) -> str:
    """Return where a detector's class is, as `module:class`. An unknown name raises `PlantwatchError`."""
    found = _BUILT_IN.get(name) or _from_entry_points().get(name)
    if found is None:
        raise PlantwatchError(f"There is no detector '{name}'. {suggest(name, DETECTORS)}")
    return found


class _Catalogue(Mapping[str, "type[Detector[Any]]"]):
    """A mapping from names to detector classes, which imports each class on first use."""

    def __getitem__(self, name: str) -> "type[Detector[Any]]":
        if name not in self:
            raise KeyError(name)
        return resolve_name(address(name))

    def __contains__(self, name: object) -> bool:
        return name in _BUILT_IN or name in _from_entry_points()

    def __iter__(self) -> Iterator[str]:
        return iter([*_BUILT_IN, *_from_entry_points()])

    def __len__(self) -> int:
        return len(_BUILT_IN) + len(_from_entry_points())


DETECTORS: Mapping[str, "type[Detector[Any]]"] = _Catalogue()

"""The detector contract: learn normal behaviour, then say what could not be explained in each row."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, NonNegativeInt, PositiveInt

from plantwatch.models.core.arrays import Floats, Ints, Tensors
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.timeseries.training_data import Training
from plantwatch.models.timeseries.windows import WindowPlan, plan_windows

Presets = Mapping[str, Mapping[str, Any]]


class DetectorSettings(Settings):
    """What every detector takes. A subclass's defaults are its `cpu` preset."""

    score: str = "chart"
    """`chart`, or one of the detector's own scores."""
    inputs: Literal["readings", "components", "lstm_residuals"] = "readings"
    """What the detector watches: the readings, their principal components, or a fitted LSTM's residuals."""
    input_components: PositiveInt = 5
    """How many principal components, where `inputs` is `components`."""
    input_lstm: dict[str, Any] = Field(default_factory=dict)
    """Overrides of the `lstm` detector's preset, where `inputs` is `lstm_residuals`."""


class WindowSettings(DetectorSettings):
    window: PositiveInt = 32
    """Rows in a window."""
    stride: PositiveInt = 1
    """Rows between the starts of training windows."""
    warped_copies: NonNegativeInt = 0
    """Time-warped copies of each training window."""


S = TypeVar("S", bound=DetectorSettings)
W = TypeVar("W", bound=WindowSettings)


class Detector(ABC, Generic[S]):
    """Input is checked and preprocessed before it gets here: it is finite, and in the order of training."""

    settings_class: ClassVar[type[DetectorSettings]]
    presets: ClassVar[Presets] = {}
    """How `quick` and `paper` differ from the defaults. For ECG, `beats` and then `<preset>_beats` apply too."""
    standardised: bool = False
    """Whether the evidence is a statistic in each sensor's in-control level, and not a residual."""
    bounded: bool = False
    """Whether the evidence stops growing with a fault's size. Then `errors` must not."""
    reconstructs: bool = False
    """Whether `inspect` gives a reconstruction. For ECG, the window is then the beat."""
    crosschecked: bool = False
    """Whether each residual already allows for the other sensors in its row. If not, the chart sees to that."""
    memorises: bool = False
    """Whether it leaves no residual on the rows that it learnt from. The chart is then fitted on later ones."""
    extras: tuple[str, ...] = ()
    """Names of the columns of evidence that follow the residuals, such as a critic's output."""
    own_scores: tuple[str, ...] = ()
    """Causal scores that `own_score` gives, for use in place of the chart."""
    published_scores: tuple[str, ...] = ()
    """Scores that `look_back` gives. They use later rows, so they never raise alarms or reach the gate."""

    def __init__(self, settings: S, sensors: int) -> None:
        self.settings = settings
        self.sensors = sensors

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        """Settings that follow from the training rows. They override the preset, and the user's override them."""
        return {}

    @property
    def warm_up(self) -> int:
        """Rows at the start of a recording that get no evidence."""
        return 0

    @property
    def memory(self) -> int:
        """Rows after which it no longer matters where the recording began."""
        return self.warm_up

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        """The windows to train on."""
        return plan_windows(recording, self.warm_up + 1)

    @abstractmethod
    def fit(self, training: Training) -> None:
        """Learn normal behaviour. The same training gives the same result."""

    @abstractmethod
    def evidence(self, values: Floats, state: Any = None) -> tuple[Floats, Any]:
        """[rows, sensors] to [rows, sensors + extras], NaN while warming up, and the state to go on from.

        The state is None at the start of a recording. A row's evidence depends on no later row.
        """

    @abstractmethod
    def tensors(self) -> Tensors:
        """All that was learnt."""

    @abstractmethod
    def restore(self, tensors: Tensors) -> None:
        """Take back what `tensors` gave."""

    def move_to(self, device: str) -> None:
        """Compute on `device` from now on, where the detector can."""

    def errors(self, values: Floats, evidence: Floats) -> Floats:
        """A new array, [rows, sensors]: each reading less what was expected, or NaN if the evidence does not tell."""
        return np.full_like(values, np.nan) if self.standardised else evidence[:, : self.sensors].copy()

    def for_chart(self, evidence: Floats) -> Floats:
        """What the chart is to judge: a column per sensor, and any more."""
        return evidence

    def own_score(self, evidence: Floats) -> Floats:
        """[rows, sensors + extras] to [rows]: the score of `own_scores` that the settings name."""
        raise NotImplementedError

    def look_back(self, values: Floats) -> Floats:
        """A whole recording, [rows, sensors], to [rows]: the named score of `published_scores`."""
        raise NotImplementedError

    def inspect(self, windows: Floats) -> Tensors:
        """What the detector makes of [windows, length, sensors], as far as it has these to show.

        `reconstruction` [windows, length, sensors]; `latent` [windows, size];
        `attention` [windows, layers, heads, length, length]; `images` [windows, channels, 2, size, size].
        """
        return {}


class WindowDetector(Detector[W]):
    """A detector that judges each row by the window that ends in it."""

    batch_cells: ClassVar[int] = 2**18
    """Windows are judged in batches of about this many readings."""

    @property
    def warm_up(self) -> int:
        return self.settings.window - 1

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        settings = self.settings
        return plan_windows(recording, settings.window, settings.stride, settings.warped_copies, seed)

    @abstractmethod
    def judge(self, windows: Floats) -> Floats:
        """[windows, length, sensors] to the evidence on each one's last row, [windows, sensors + extras]."""

    def evidence(self, values: Floats, state: Floats | None = None) -> tuple[Floats, Floats]:
        rows = values if state is None else np.concatenate([state, values])
        found = np.full((len(values), self.sensors + len(self.extras)), np.nan)
        if batches := self.batches(rows):
            judged = np.concatenate([self.judge(batch) for batch in batches])
            found[len(values) - len(judged) :] = judged
        return found, rows[max(0, len(rows) - self.warm_up) :].copy()

    def batches(self, values: Floats) -> list[Floats]:
        """Every window of one recording, as views of shape [windows, length, sensors]."""
        length = self.settings.window
        if len(values) < length:
            return []
        windows = sliding_window_view(values, length, axis=0).transpose(0, 2, 1)
        size = min(512, max(1, self.batch_cells // windows[0].size))
        return [windows[start : start + size] for start in range(0, len(windows), size)]

"""The detector contract: learn normal behaviour, then give each row's residuals."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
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
    """The settings of every detector. The defaults of a subclass are its `cpu` preset."""

    score: str = "chart"
    """`chart`, or one of the detector's own scores."""
    inputs: Literal["readings", "components", "lstm_residuals"] = "readings"
    """The detector's input: the readings, their principal components, or a fitted LSTM's residuals."""
    input_components: PositiveInt = 5
    """The number of principal components, if `inputs` is `components`."""
    input_lstm: dict[str, Any] = Field(default_factory=dict)
    """Overrides of the `lstm` detector's preset, if `inputs` is `lstm_residuals`."""


class WindowSettings(DetectorSettings):
    """The settings of every sliding-window detector."""

    window: PositiveInt = 32
    """Rows in a window."""
    stride: PositiveInt = 1
    """Rows between the starts of training windows."""
    warped_copies: NonNegativeInt = 0
    """Time-warped copies of each training window."""


S = TypeVar("S", bound=DetectorSettings)
W = TypeVar("W", bound=WindowSettings)


@dataclass(frozen=True)
class OutputSpec:
    """Describes a detector's output. The defaults mean one residual per sensor, in scaled readings."""

    extras: tuple[str, ...] = ()
    """Names of the columns that follow the sensors' residuals, such as a critic's output."""
    standardised: bool = False
    """Whether each residual is a statistic divided by its in-control size, and not in scaled readings."""
    bounded: bool = False
    """Whether the residuals stop growing with the size of a fault. `Detector.errors` must then keep growing."""
    crosschecked: bool = False
    """Whether each residual already allows for the other sensors in its row. If not, the control chart does that."""
    memorises: bool = False
    """Whether the residuals of training rows are near zero. The control chart is then fitted on later rows."""
    own_scores: tuple[str, ...] = ()
    """Names of the causal scores that `own_score` can give in place of the control chart."""
    offline_scores: tuple[str, ...] = ()
    """Names of the scores that `offline_score` can give. They use later rows, so they never raise alarms."""
    reconstructs: bool = False
    """Whether `inspect` gives a reconstruction. For ECG, the window is then the beat."""


@dataclass(frozen=True)
class View:
    """The columns of the chart's inputs that come from one detector. Each view is standardised by itself."""

    detector: "Detector[Any]"
    columns: slice


class OptionalAbilities:
    """What a detector may offer besides residuals. Its `OutputSpec` says which of these it has."""

    def own_score(self, residuals: Floats, /) -> Floats:
        """Turn residuals, [rows, sensors + extras], into the causal score that `settings.score` names, [rows]."""
        raise NotImplementedError

    def offline_score(self, values: Floats, /) -> Floats:
        """Turn a whole recording, [rows, sensors], into the non-causal score that `settings.score` names, [rows]."""
        raise NotImplementedError

    def inspect(self, windows: Floats) -> Tensors:
        """Return the model's internal values for [windows, length, sensors], under any of these keys.

        `reconstruction` [windows, length, sensors]; `latent` [windows, size];
        `attention` [windows, layers, heads, length, length]; `images` [windows, channels, 2, size, size].
        """
        return {}


class Detector(OptionalAbilities, ABC, Generic[S]):
    """A model of normal behaviour. A subclass must write `fit`, `residuals`, `tensors` and `restore`.

    Its input is already checked and preprocessed: it is finite and scaled, with the sensors in training's order.
    """

    settings_class: ClassVar[type[DetectorSettings]]
    presets: ClassVar[Presets] = {}
    """How `quick` and `paper` differ from the defaults. For ECG, `beats` and then `<preset>_beats` apply too."""
    output: OutputSpec = OutputSpec()

    def __init__(self, settings: S, sensors: int) -> None:
        self.settings = settings
        self.sensors = sensors

    # The core contract.

    @abstractmethod
    def fit(self, training: Training) -> None:
        """Learn normal behaviour. The same training data and seed give the same result."""

    @abstractmethod
    def residuals(self, values: Floats, state: Any = None) -> tuple[Floats, Any]:
        """Take the next rows of a recording, [rows, sensors]. Return their residuals and the next call's state.

        The residuals are [rows, sensors + extras], NaN in the first `warm_up_rows` of the recording, and depend
        on no later row. The state is None at the start of a recording.
        """

    @abstractmethod
    def tensors(self) -> Tensors:
        """Return all that was learnt, as named arrays."""

    @abstractmethod
    def restore(self, tensors: Tensors) -> None:
        """Load the arrays that `tensors` returned."""

    # Defaults that suit most detectors.

    @classmethod
    def suited_to(cls, hints: WindowHints) -> dict[str, Any]:
        """Return settings chosen from the training rows. They override the preset, and the user's override them."""
        return {}

    @property
    def warm_up_rows(self) -> int:
        """The number of rows at the start of a recording that get no residuals."""
        return 0

    @property
    def history_rows(self) -> int:
        """The number of earlier rows that can affect a row's residuals."""
        return self.warm_up_rows

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        """Choose the training windows, given the number of each row's recording."""
        return plan_windows(recording, self.warm_up_rows + 1)

    def errors(self, values: Floats, residuals: Floats, /) -> Floats:
        """Return each scaled reading minus its expected value, as a new array [rows, sensors]. NaN if unknown."""
        if self.output.standardised:
            return np.full_like(values, np.nan)
        return residuals[:, : self.sensors].copy()

    def chart_inputs(self, residuals: Floats, /) -> Floats:
        """Turn residuals into the columns for the control chart: one per sensor, then any others."""
        return residuals

    @property
    def views(self) -> tuple[View, ...]:
        """The parts of `chart_inputs`. Only an ensemble has more than one."""
        return (View(self, slice(0, None)),)

    def move_to(self, device: str) -> None:
        """Compute on `device` from now on, if the detector can."""


class WindowDetector(Detector[W]):
    """A sliding-window detector. A subclass writes `judge` in place of `residuals`."""

    batch_cells: ClassVar[int] = 2**18
    """`judge` gets batches of about this many readings."""

    @abstractmethod
    def judge(self, windows: Floats) -> Floats:
        """Take [windows, length, sensors]. Return the residuals of each last row, [windows, sensors + extras]."""

    @property
    def warm_up_rows(self) -> int:
        return self.settings.window - 1

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        settings = self.settings
        return plan_windows(recording, settings.window, settings.stride, settings.warped_copies, seed)

    def residuals(self, values: Floats, state: Floats | None = None) -> tuple[Floats, Floats]:
        rows = values if state is None else np.concatenate([state, values])
        residuals = np.full((len(values), self.sensors + len(self.output.extras)), np.nan)
        if batches := self.batches(rows):
            scored = np.concatenate([self.judge(batch) for batch in batches])
            residuals[len(values) - len(scored) :] = scored
        return residuals, rows[max(0, len(rows) - self.warm_up_rows) :].copy()

    def batches(self, values: Floats) -> list[Floats]:
        """Return every window of one recording, in batches: views of shape [windows, length, sensors]."""
        length = self.settings.window
        if len(values) < length:
            return []
        if len(values) == length:  # one streamed row
            return [values[None]]
        windows = sliding_window_view(values, length, axis=0).transpose(0, 2, 1)
        size = min(512, max(1, self.batch_cells // windows[0].size))
        return [windows[start : start + size] for start in range(0, len(windows), size)]

"""params.yaml, checked against the typed settings."""

import re
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    StringConstraints,
    model_validator,
)

from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.cleaning.settings import CleaningSettings, OperationSettings, SensorTable
from plantwatch.models.core.durations import parse_duration
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import BASELINES, address
from plantwatch.models.detectors.base import DetectorSettings
from plantwatch.models.detectors.ensemble.members import ENSEMBLE, kind_of, members_of
from plantwatch.models.detectors.factory import Preset, detector_settings
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.preprocessing.preprocessor import PrepareSettings
from plantwatch.models.scoring.steps.fit_inputs import ChartSettings
from plantwatch.models.timeseries.splits import SplitSettings
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.sources.settings import IngestSettings

NAMED_IN_DVC = (
    "detectors",
    "preset",
    "device",
    "seed",
    "ingest",
    "split",
    "prepare",
    "alarm",
    "gate",
    "registry",
)

Overrides = Annotated[dict[str, Any], BeforeValidator(lambda values: {} if values is None else values)]


def check_dask(value: Any) -> int | str:
    if (type(value) is int and value > 0) or value == "none" or re.match(r"(tcp|tls)://", str(value)):
        return value
    raise ValueError(
        f"should be none, a number of workers, or an address such as tcp://host:8786, not {value!r}."
    )


def check_max_idle(value: str) -> str:
    if not parse_duration(value):
        raise ValueError(f"should be a length of time, such as 10d, not {value!r}.")
    return value


class RegistrySettings(Settings):
    name: Annotated[str, StringConstraints(pattern=r"^\w[\w .-]*$", max_length=200)] = "plant"
    """The name of the registered model, and of its MLflow experiment."""
    keep: Annotated[PositiveInt | None, BeforeValidator(lambda value: None if value == "none" else value)] = 7
    """After each run, prune all but this many of each detector's newest versions, but no champion. `none` keeps all."""


class RetrainSettings(Settings):
    min_new_rows: PositiveInt = 1
    """A scheduled run ends at once if fewer new rows than this have arrived."""
    settle_seconds: NonNegativeFloat = 20
    """A file is read once it has not changed for this long."""
    max_suspect_share: Annotated[float, Field(ge=0, le=1)] = 0.25
    """The champion's alarms on new rows are kept out of the fit span, unless they cover more than this share."""
    retry_seconds: list[NonNegativeFloat] = Field(default_factory=lambda: [10.0, 60.0])
    """The wait before each retry, after a fault that may be temporary."""
    max_idle: Annotated[str, AfterValidator(check_max_idle)] = "10d"
    """`status` reports a problem once runs have been skipped for this long for lack of new data."""


class ProjectSettings(Settings):
    """All of params.yaml."""

    detectors: list[str] = Field(
        default_factory=lambda: [*BASELINES, "pca", "crosscheck", "nearest", ENSEMBLE]
    )
    """What is trained. `cusum` and `arima` are the baselines, and must stay."""
    preset: Preset = "cpu"
    """`quick` takes seconds per detector, `cpu` up to two minutes on two cores; `paper` is meant for a GPU."""
    device: str = "auto"
    """`auto`, `cpu` or `cuda:N`. Asking for a device that is absent is an error."""
    seed: NonNegativeInt = 0
    """Seeds training, the injected faults and the gate's resamples."""
    ingest: IngestSettings = IngestSettings()
    split: SplitSettings = SplitSettings()
    sensors: SensorTable = Field(default_factory=dict)
    """Each sensor's `kind` and `range`, by its name or by a pattern in which `*` matches any characters."""
    operation: OperationSettings = OperationSettings()
    prepare: PrepareSettings = PrepareSettings()
    models: Annotated[dict[str, Overrides], BeforeValidator(lambda values: values or {})] = Field(
        default_factory=dict
    )
    """Overrides of the preset, by detector. With `detector: NAME`, an entry is a variant under a name of yours."""
    chart: ChartSettings = ChartSettings()
    alarm: AlarmSettings = AlarmSettings()
    gate: GateSettings = GateSettings()
    registry: RegistrySettings = RegistrySettings()
    retrain: RetrainSettings = RetrainSettings()
    dask: Annotated[int | str, BeforeValidator(check_dask)] = "none"
    """Run detectors side by side: a number of local workers, or a scheduler's address such as tcp://host:8786."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in (*self.detectors, *self.models):
            if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
                raise ValueError(f"detectors: '{name}' should be made of letters, digits and underscores.")
            address(self.kind(name))
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError("detectors: a name is there twice. Remove one.")
        for name in BASELINES:
            if name not in self.detectors:
                raise ValueError(
                    f"detectors: {name} is a baseline that every candidate must beat. Put it back."
                )
            if self.kind(name) != name or self.models.get(name, {}).get("inputs", "readings") != "readings":
                raise ValueError(
                    f"models.{name}: the baseline must stay {name} on the readings. Add a variant under another "
                    f"name, such as `{name}_2: {{detector: {name}, inputs: components}}`."
                )
        for name in self.detectors:
            if missing := [member for member in self.members(name) if member not in self.detectors]:
                raise ValueError(
                    f"models.{name}.members: {missing[0]} is not in `detectors`, so it is not trained. Add it there."
                )
            if self.members(name) and "member_settings" in self.models.get(name, {}):
                raise ValueError(
                    f"models.{name}.member_settings: a member's settings go under its own name in `models`."
                )
        return self

    @property
    def cleaning(self) -> CleaningSettings:
        return CleaningSettings(sensors=self.sensors, operation=self.operation)

    def kind(self, name: str) -> str:
        """The kind of detector, a key of DETECTORS, that the entry `name` trains."""
        return kind_of(name, self.models)

    def members(self, name: str) -> list[str]:
        """The detectors that the entry `name` combines. Empty if it is no ensemble."""
        return members_of(name, self.detectors, self.models)

    def of_detector(
        self, name: str, beat: int | None = None, hints: WindowHints | None = None
    ) -> DetectorSettings:
        """The settings of the detector `name`: its preset, with the overrides under `models`."""
        overrides = {key: value for key, value in self.models.get(name, {}).items() if key != "detector"}
        if members := self.members(name):
            entries = {member: self.models.get(member, {}) for member in members}
            overrides = {"members": members, "member_settings": entries} | overrides
        return detector_settings(self.kind(name), self.preset, overrides, beat, f"models.{name}", hints)


def load_settings(project: Project) -> ProjectSettings:
    """Read and check params.yaml."""
    params = read_params(project)
    try:
        return ProjectSettings.parse(params)
    except PlantwatchError as error:
        raise PlantwatchError(f"params.yaml: {error}") from None


def check_settings(project: Project) -> None:
    """Check all settings that can be checked without data. This imports the detectors, so it is slow."""
    from plantwatch.models.core.devices import choose_device

    settings = load_settings(project)
    try:
        if missing := [key for key in NAMED_IN_DVC if key not in read_params(project)]:
            default = settings.model_dump()[missing[0]]
            raise PlantwatchError(
                f"'{missing[0]}' is missing, and dvc.yaml depends on it. For the default, add the line "
                f"`{missing[0]}: {'{}' if isinstance(default, dict) else default}`."
            )
        for name in settings.models:
            settings.of_detector(name)
        if settings.device != "auto":
            choose_device(settings.device)
    except PlantwatchError as error:
        raise PlantwatchError(f"params.yaml: {error}") from None


def plant_name(project: Project) -> str:
    """`registry.name`. A mistake elsewhere in params.yaml does not matter here."""
    return RegistrySettings.parse(read_params(project).get("registry"), "registry").name

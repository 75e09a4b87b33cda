"""A panel is a folder of plants. Each plant is a folder with its readings, incidents.csv and split.json."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import hash_files, read_json
from plantwatch.studies.harness.study import Row

INCIDENTS, SPLIT = "incidents.csv", "split.json"
DEVELOPMENT, HELD_ASIDE = "development", "held-aside"


@dataclass(frozen=True)
class PanelPlant:
    """What `init` needs of one plant."""

    readings: list[Path]
    incidents: Path
    starts: dict[str, str]
    """The first time of the validation span and of the test span."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        readings = sorted(folder.glob("readings*"))
        if not readings:
            raise PlantwatchError(
                f"{folder} has no readings. Add a file such as readings.csv or readings.parquet."
            )
        if not (folder / INCIDENTS).is_file():
            raise PlantwatchError(
                f"{folder} has no {INCIDENTS}. Add one, with only `start,end` if none is known."
            )
        try:
            split = read_json(folder / SPLIT)
            starts = {span: str(split[span]) for span in ("validation", "test")}
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise PlantwatchError(
                f'{folder / SPLIT} should hold the starts of two spans, such as {{"validation": "2025-03-01", '
                '"test": "2025-04-01"}.'
            ) from None
        return cls(readings, folder / INCIDENTS, starts)


def plant_cases(panel: Path) -> list[Row]:
    """Return a case for each plant: its name, its group and a hash of its files. Every third plant is held aside.

    A folder with any of a plant's files counts, so that an incomplete plant fails and is reported.
    """
    found = {folder.name: _files(folder) for folder in panel.glob("[!.]*") if folder.is_dir()}
    names = sorted(name for name, files in found.items() if files)
    if not names:
        raise PlantwatchError(
            f"{panel} holds no plant: a folder with readings, {INCIDENTS} and {SPLIT}. "
            "Name a folder of plants with --plants."
        )
    return [
        {
            "plant": name,
            "group": HELD_ASIDE if position % 3 == 2 else DEVELOPMENT,
            "data_hash": hash_files(found[name])[:8],
        }
        for position, name in enumerate(names)
    ]


def _files(folder: Path) -> list[Path]:
    paths = [*folder.glob("readings*"), *folder.glob("readings*/**/*"), folder / INCIDENTS, folder / SPLIT]
    return sorted(path for path in paths if path.is_file())

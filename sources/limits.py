"""Size limits, far above real use. A file beyond them is refused before it can exhaust the machine."""

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.settings import setting

SENSORS = 10_000
LINE_BYTES = 2 * 2**20
CELLS = 1_000_000_000
FILE_BYTES = 8 * 2**30
ARCHIVE_MEMBERS = 10_000

# Readings compress 3 to 50 times. A file that compresses far better does not hold readings.
PACKING = 200
LINES_PER_PACKED_BYTE = 10  # a row of readings needs about a byte or more
ALWAYS_UNPACKED_BYTES, ALWAYS_UNPACKED_LINES = 256 * 2**20, 2**21


def check_sensors(name: str, sensors: int) -> None:
    if sensors > SENSORS:
        raise PlantwatchError(
            f"{name}: {sensors:,} columns or tags are more than the limit of {SENSORS:,}. "
            "Export fewer sensors, and see that time runs down the rows, not along them."
        )


def check_cells(name: str, rows: int, sensors: int) -> None:
    check_sensors(name, sensors)
    if rows * sensors > CELLS:
        raise PlantwatchError(
            f"{name}: {rows:,} rows of {sensors:,} sensors are more than the limit of {CELLS:,} readings. "
            f"Give less data at once, or set a longer {setting('step')}."
        )

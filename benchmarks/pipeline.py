"""The rows that time reading, the pipeline, streaming and start-up. Each side's function says what it does."""

from benchmarks.rows import Row, Side


def _within(name: str, work: str, against: str, ours: Side, theirs: Side, floor: float, goal: float) -> Row:
    return Row(name, work, against, ours, theirs, floor, goal, "within")


def _runs(function: str, **arguments: object) -> Side:
    return Side(f"benchmarks.sides.runs:{function}", arguments)


def _small(function: str, **arguments: object) -> Side:
    return Side(f"benchmarks.sides.everyday:{function}", arguments)


ROWS = [
    _within(
        "csv",
        "Reading a clean CSV of 500,000 × 51",
        "`pyarrow.csv.read_csv`",
        _small("read_csv", ours=True),
        _small("read_csv", ours=False),
        3,
        1.5,
    ),
    _within(
        "stream",
        "One streamed row, after 100,000",
        "the same after 1,000",
        _small("streamed_row", after=100_000),
        _small("streamed_row", after=1000),
        1.2,
        1.2,
    ),
    *(
        _within(
            name,
            f"One streamed row of 50 sensors, with `{detector}`",
            "1,000 rows pushed at once",
            _small("push", detector=detector, rows=1),
            _small("push", detector=detector, rows=1000),
            1 / 10,
            1 / 50,
        )
        for name, detector in {"one-row": "ensemble", "one-row-pca": "pca"}.items()
    ),
    _within(
        "help",
        "`plantwatch --help`",
        '`python -c "import torch"`',
        _small("start", ours=True),
        _small("start", ours=False),
        0.2,
        0.1,
    ),
    _within(
        "repro",
        "A full `dvc repro` of 63 stages, less their own work",
        "DVC alone on the same graph",
        _runs("overhead", ours=True),
        _runs("overhead", ours=False),
        2.1,
        1.3,
    ),
    _within(
        "no-op",
        "`dvc repro` with nothing to do",
        "`dvc status`",
        _runs("up_to_date", command="repro"),
        _runs("up_to_date", command="status"),
        1.5,
        1.1,
    ),
    Row(
        "rows",
        "The pipeline on 10 million × 51",
        "the same on 1 million",
        _runs("whole", rows=10_000_000, sensors=51),
        _runs("whole", rows=1_000_000, sensors=51),
        12,
        10,
        "within",
        floor_gb=4,
        goal_gb=2,
        shows_memory=True,
    ),
    Row(
        "sensors",
        "The pipeline on 50,000 × 1,000",
        "the same on 100 sensors",
        _runs("whole", rows=50_000, sensors=1000),
        _runs("whole", rows=50_000, sensors=100),
        20,
        10,
        "within",
        shows_memory=True,
    ),
]

"""The accuracy benchmarks: each study is a list of seeded jobs, and a table made from their results."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from plantwatch.studies.study import Study

STUDIES = {
    "batadal": "batadal:DEFAULTS",
    "batadal-all": "batadal:EVERY_DETECTOR",
    "tep": "plants:TEP",
    "skab": "skab:SKAB",
    "smd": "plants:SMD",
    "mitdb": "heartbeats:FOLDS",
    "mitdb-training": "heartbeats:TRAINING",
    "mocap": "waves:MOTION",
    "sine": "waves:SINE",
    "nab": "series:NAB",
    "nasa": "series:NASA",
    "shifts": "shifts:SHIFTS",
    "swapped": "collective:SWAPPED",
    "tdad": "collective:ATTENTION",
}


def study_named(name: str) -> "Study":
    return resolve_name(f"{__name__}.{STUDIES[name]}")

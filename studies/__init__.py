"""The accuracy benchmarks. Each study is a list of seeded jobs, and a table made from their results.

- `batadal`, `tep_smd`, `skab`: plant data sets
- `mitdb`, `mocap_sine`, `nab_nasa`, `shifts`, `marugan_tdad`: the papers' experiments
- `repeating`: one odd stretch in a repeating signal
- `plants`: any folder of plants, through the pipeline or through `backtest`
- `networks`: the papers' networks on a few of those plants
- `gate`: how often the gate promotes by luck, on simulated scores
- `spoilt`: plants with glitches, stops and the like added to their histories
- `harness/`: what all studies share
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from plantwatch.studies.harness.study import Study

STUDIES = {
    "batadal": "batadal:DEFAULTS",
    "batadal-all": "batadal:EVERY_DETECTOR",
    "tep": "tep_smd:TEP",
    "skab": "skab:SKAB",
    "smd": "tep_smd:SMD",
    "mitdb": "mitdb:FOLDS",
    "mitdb-training": "mitdb:TRAINING",
    "mocap": "mocap_sine:MOTION",
    "sine": "mocap_sine:SINE",
    "nab": "nab_nasa:NAB",
    "nasa": "nab_nasa:NASA",
    "repeating": "repeating:REPEATING",
    "shifts": "shifts:SHIFTS",
    "swapped": "marugan_tdad:SWAPPED",
    "tdad": "marugan_tdad:ATTENTION",
    "gate": "gate:GATE",
}
PANELS = {
    "plants": "plants:PANEL",
    "plants-backtest": "plants:BACKTEST",
    "plants-verdicts": "plants:FEEDBACK",
    "plants-networks": "networks:NETWORKS_ON_PLANTS",
    "spoilt": "spoilt:SPOILT",
}
"""Studies of a folder of plants. Their cases are run for each plant, and `work` takes that folder and a work folder."""


def study_named(name: str) -> "Study":
    return resolve_name(f"{__name__}.{(STUDIES | PANELS)[name]}")

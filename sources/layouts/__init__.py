"""The file layouts of public data sets. Each module has `read_layout`, and `companions` if it needs further files.

- `tep`, `smd`, `nab`, `smap_msl`, `ucr`, `yahoo`, `mocap`: one data set each
- `itrust`: SWaT and WADI
- `ecg`: WFDB records, cut into beats
- `file_search`, `numeric_files`: what the layouts share
"""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.sources.layouts import ecg, itrust, mocap, nab, smap_msl, smd, tep, ucr, yahoo
from plantwatch.sources.settings import IngestSettings, setting
from plantwatch.sources.table import LayoutData

LAYOUTS: Mapping[str, Callable[[Sequence[Path], IngestSettings], LayoutData]] = {
    "tep": tep.read_layout,
    "nab": nab.read_layout,
    "smap_msl": smap_msl.read_layout,
    "smap": smap_msl.read_layout,
    "msl": smap_msl.read_layout,
    "smd": smd.read_layout,
    "mocap": mocap.read_layout,
    "ucr": ucr.read_layout,
    "wfdb": ecg.read_layout,
    "mitdb": ecg.read_layout,
    "swat": itrust.read_swat_layout,
    "wadi": itrust.read_wadi_layout,
    "yahoo": yahoo.read_layout,
}

_COMPANIONS = {module.read_layout: module.companions for module in (tep, nab, smap_msl, smd, ecg)}


def companions(layout: str, paths: Sequence[Path]) -> list[Path]:
    """Return the other files that belong with `paths`: labels, the matching train or test file, a record's parts.

    Every layout finds its files again when each is copied as <its folder's name>/<its name> into one folder.
    """
    if layout not in LAYOUTS:
        raise PlantwatchError(
            f"{setting('layout')}: there is no layout '{layout}'. {suggest(layout, LAYOUTS)}"
        )
    read_layout = LAYOUTS[layout]
    for path in paths:
        if not path.exists() and not (read_layout is ecg.read_layout and ecg.part(path, ".hea").is_file()):
            raise PlantwatchError(f"{path}: there is no such file or folder. Check the path.")
    further = _COMPANIONS[read_layout](paths) if read_layout in _COMPANIONS else []
    given = set(map(os.path.realpath, paths))
    found = (Path(os.path.normpath(file.absolute())) for file in further if file.is_file())
    return [file for file in dict.fromkeys(found) if os.path.realpath(file) not in given]

"""The file layouts of public data sets. Each module has `lay`, and `companions` if it needs further files.

- `tep`, `smd`, `nab`, `smap_msl`, `ucr`, `yahoo`, `mocap`: one data set each
- `itrust`: SWaT and WADI
- `ecg`, `beats`: WFDB records, and cutting them into beats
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
    "tep": tep.lay,
    "nab": nab.lay,
    "smap_msl": smap_msl.lay,
    "smap": smap_msl.lay,
    "msl": smap_msl.lay,
    "smd": smd.lay,
    "mocap": mocap.lay,
    "ucr": ucr.lay,
    "wfdb": ecg.lay,
    "mitdb": ecg.lay,
    "swat": itrust.lay_swat,
    "wadi": itrust.lay_wadi,
    "yahoo": yahoo.lay,
}

_COMPANIONS = {module.lay: module.companions for module in (tep, nab, smap_msl, smd, ecg)}


def companions(layout: str, paths: Sequence[Path]) -> list[Path]:
    """The further files that a project needs beside the files `paths`: labels, twins, a record's other parts.

    Every layout finds its files again when each is copied as <its folder's name>/<its name> into one folder.
    """
    if layout not in LAYOUTS:
        raise PlantwatchError(
            f"{setting('layout')}: there is no layout '{layout}'. {suggest(layout, LAYOUTS)}"
        )
    lay = LAYOUTS[layout]
    for path in paths:
        if not path.exists() and not (lay is ecg.lay and ecg.part(path, ".hea").is_file()):
            raise PlantwatchError(f"{path}: there is no such file or folder. Check the path.")
    further = _COMPANIONS[lay](paths) if lay in _COMPANIONS else []
    given = set(map(os.path.realpath, paths))
    found = (Path(os.path.normpath(file.absolute())) for file in further if file.is_file())
    return [file for file in dict.fromkeys(found) if os.path.realpath(file) not in given]

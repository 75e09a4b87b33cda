"""Rewrites the tables in these pages from the typed settings and from results/. Run it with `make docs`."""

import json
import re
from pathlib import Path
from typing import Any

from plantwatch.models.core.files import write_text
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import DETECTORS, OUR_NAMES
from plantwatch.models.detectors.base import DetectorSettings
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.detectors.neural.base import NeuralSettings
from plantwatch.project.settings import ProjectSettings
from plantwatch.reporting.markdown import markdown_table
from plantwatch.studies import study_named
from plantwatch.studies.harness.study import read_results

BLOCK = re.compile(r"(<!-- (settings|results): ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
PRESETS, BEAT = ("quick", "cpu", "paper"), 320


def refreshed(page: str) -> str:
    makers = {"settings": settings_table, "results": results_table}
    return BLOCK.sub(lambda block: block[1] + makers[block[2]](block[3]) + block[4], page)


def results_table(name: str) -> str:
    return study_named(name).shown(read_results(Path(__file__).with_name("results") / f"{name}.csv"))


def settings_table(name: str) -> str:
    if name == "common":
        fields = NeuralSettings.model_fields
        return markdown_table(
            ["Setting", "Meaning"], [[f"`{key}`", field.description] for key, field in fields.items()]
        )
    if name == "top" or name in ProjectSettings.model_fields:
        section = ProjectSettings() if name == "top" else getattr(ProjectSettings(), name)
        rows = [
            [f"`{key}`", f"`{_shown(value)}`", " ".join(type(section).model_fields[key].description.split())]
            for key, value in section
            if not isinstance(value, Settings)
        ]
        return markdown_table(["Key", "Default", "Meaning"], rows)
    return "\n".join(map(_detector_section, OUR_NAMES))


def _detector_section(name: str) -> str:
    output = DETECTORS[name].output
    causal = dict.fromkeys([detector_settings(name, "cpu", {}).score, *output.own_scores])
    scores = "Scores: " + ", ".join(f"`{score}`" for score in causal)
    if output.offline_scores:
        scores += ". As published: " + ", ".join(f"`{score}`" for score in output.offline_scores)
    return f"## `{name}`\n\n{scores}.\n\n{_detector_table(name)}"


def _detector_table(name: str) -> str:
    if name == "ensemble":  # it has no presets, and does not take ECG
        fields = DETECTORS[name].settings_class.model_fields
        rows = [[f"`{key}`", fields[key].description] for key in ("members", "member_settings")]
        return markdown_table(["Setting", "Meaning"], rows)
    plant, ecg = ([detector_settings(name, preset, {}, beat) for preset in PRESETS] for beat in (None, BEAT))
    rows = []
    for key, field in type(plant[0]).model_fields.items():
        values, beats = ([_shown(getattr(settings, key)) for settings in group] for group in (plant, ecg))
        common = NeuralSettings.model_fields.get(key)
        if key not in DetectorSettings.model_fields and not (
            common and {*values, *beats} == {_shown(common.default)}
        ):
            for_ecg = "" if beats == values else beats[0] if len(set(beats)) == 1 else " / ".join(beats)
            rows.append([f"`{key}`", *values, for_ecg, "" if common else field.description])
    return markdown_table(["Setting", *(f"`{preset}`" for preset in PRESETS), "ECG", "Meaning"], rows)


def _shown(value: Any) -> str:
    return (
        value if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else json.dumps(value)
    )


if __name__ == "__main__":
    for file in Path(__file__).parent.rglob("*.md"):
        write_text(file, refreshed(file.read_text(encoding="utf-8")))

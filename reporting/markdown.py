"""A run in a few lines of Markdown, for Prefect's pages."""

import re
from collections.abc import Iterable, Sequence
from typing import Any


def escaped(text: str) -> str:
    """Text that Markdown and HTML leave alone. An underscore within a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def markdown_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [head, ["---"] * len(head), *rows])


def on_test(figures: dict[str, Any], name: str, rate: str) -> dict[str, Any]:
    """From figures.json, a monitor's measures on the copy that decides. False alarms are those of the recorded rows."""
    test = figures["detectors"][name]["test"]
    deciding = test["injected" if figures["evidence"]["test"] == "injected" else "untouched"]
    false = {
        key: test["untouched"]["rates"][rate][key] for key in ("fpr", "fpr_range", "false_alarms_per_day")
    }
    return deciding["rates"][rate] | false | {"auc": deciding.get("auc")}


def digest(gate: dict[str, Any], figures: dict[str, Any], health: list[str], warnings: list[str]) -> str:
    lines = [f"**{escaped(gate['summary'])}**", ""]
    lines += [f"- Warning: {escaped(warning)}" for warning in (*gate["warnings"], *warnings)]
    lines += [f"- {escaped(sentence)}" for sentence in health]
    detectors = []
    for name, found in figures["detectors"].items():
        test, past = on_test(figures, name, f"{figures['fpr']:g}"), found["past_incidents"]
        passed = "yes" if gate["verdicts"][name]["passed"] else "no"
        earlier = f"{past['incidents_found']} of {past['incidents']}"
        detectors.append([name, passed, f"{test['f1']:.2f}", f"{test['fpr']:.1%}", earlier])
    head = ["Detector", "Passed", f"F1 ({gate['evidence']})", "False alarms", "Earlier incidents found"]
    lines += ["", markdown_table(head, detectors)]
    lines += [f"- {name}: {escaped(failure)}" for name, failure in figures["failures"].items()]
    drift = [
        [escaped(row["sensor"]), f"{row['shift']:+.2f}", f"×{row['spread']:.2f}"] for row in figures["drift"]
    ]
    lines += ["", "Drift from the fit span to the test span:", ""]
    return "\n".join([*lines, markdown_table(["Sensor", "Shift (standard deviations)", "Spread"], drift)])

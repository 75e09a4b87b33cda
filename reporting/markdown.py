"""A run's summary in Markdown, for the Prefect UI."""

import re
from collections.abc import Iterable, Sequence

from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.run_metrics import RunMetrics


def escaped(text: str) -> str:
    """Escape Markdown and HTML in `text`. An underscore inside a word is not markup, and stays as it is."""
    return re.sub(r"[\\`*\[\]<>|&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def markdown_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [head, ["---"] * len(head), *rows])


def run_summary(gate: GateRecord, metrics: RunMetrics, notes: list[str], warnings: list[str]) -> str:
    """The gate's result, then `warnings` and `notes`, then tables of the detectors and of drift."""
    lines = [f"**{escaped(gate.summary)}**", ""]
    lines += [f"- Warning: {escaped(warning)}" for warning in (*gate.warnings, *warnings)]
    lines += [f"- {escaped(note)}" for note in notes]
    detectors = []
    for name, detector in metrics.detectors.items():
        test, past = metrics.on_test(name), detector.past_incidents
        passed = f"yes ({gate.verdicts[name].proof})" if gate.verdicts[name].passed else "no"
        earlier = f"{past.incidents_found} of {past.incidents}"
        weekly = "" if test.false_alarms_per_week is None else f"{test.false_alarms_per_week:.1f}"
        found = f"{test.incidents_found} of {test.incidents}"
        detectors.append([name, passed, found, weekly, f"{test.f1:.2f}", f"{test.fpr:.1%}", earlier])
    head = ["Detector", "Passed", "Found", "False alarms a week", f"F1 ({gate.evidence})", "Realised rate"]
    head.append("Earlier incidents found")
    lines += ["", markdown_table(head, detectors)]
    lines += [f"- {name}: {escaped(failure)}" for name, failure in metrics.failures.items()]
    drift = [[escaped(row.sensor), f"{row.shift:+.2f}", f"×{row.spread:.2f}"] for row in metrics.drift]
    lines += ["", "Drift from the fit span to the test span:", ""]
    return "\n".join([*lines, markdown_table(["Sensor", "Shift (standard deviations)", "Spread"], drift)])

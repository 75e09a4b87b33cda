"""A run in a few lines of Markdown, for Prefect's pages."""

import re
from typing import Any


def escaped(text: str) -> str:
    """Text that Markdown and HTML leave alone. An underscore within a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def digest(gate: dict[str, Any], figures: dict[str, Any], health: list[str], warnings: list[str]) -> str:
    rate, copy = f"{figures['fpr']:g}", "injected" if gate["evidence"] == "injected" else "untouched"
    lines = [f"**{escaped(gate['summary'])}**", ""]
    lines += [f"- Warning: {escaped(warning)}" for warning in (*gate["warnings"], *warnings)]
    lines += [f"- {escaped(sentence)}" for sentence in health]
    lines += [
        "",
        f"| Detector | Passed | F1 ({gate['evidence']}) | False alarms | Earlier incidents found |",
        "|---" * 5 + "|",
    ]
    for name, found in figures["detectors"].items():
        test, past = found["test"], found["past_incidents"]
        lines.append(
            f"| {name} | {'yes' if gate['verdicts'][name]['passed'] else 'no'} | {test[copy]['rates'][rate]['f1']:.2f} "
            f"| {test['untouched']['rates'][rate]['fpr']:.1%} | {past['incidents_found']} of {past['incidents']} |"
        )
    lines += ["", *(f"- {name}: {escaped(failure)}" for name, failure in figures["failures"].items())]
    lines += [
        "",
        "Drift from the fit span to the test span:",
        "",
        "| Sensor | Shift (standard deviations) | Spread |",
        "|---" * 3 + "|",
    ]
    lines += [
        f"| {escaped(row['sensor'])} | {row['shift']:+.2f} | ×{row['spread']:.2f} |"
        for row in figures["drift"]
    ]
    return "\n".join(lines) + "\n"

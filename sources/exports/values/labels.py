"""Columns that say when the plant was in trouble. They must never become sensors, nor a sensor one of them."""

from collections.abc import Sequence

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings
from plantwatch.sources.exports.patterns import Kind
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.vocabulary import plain
from plantwatch.sources.settings import AUTO, NONE, names, setting

_MAX_CLASSES = 50


def find_labels(columns: Sequence[Column], found: Findings) -> tuple[Ints | None, list[Column]]:
    """Each row's label if there are any, and all the columns that hold answers rather than readings."""
    wanted = found.settings.label_column
    answers = [column for column in columns if _is_answer(column, found)]
    if wanted in (AUTO, NONE):
        usable = [column for column in answers if column.word not in vocabulary.OTHER_ANSWERS]
        chosen = usable[0] if usable and wanted == AUTO else None
    else:
        # Files for detection have no labels, so a missing column is no mistake.
        chosen = next((column for column in columns if column.name.casefold() == wanted.casefold()), None)
        if chosen is None and not found.remembered.get("sensors"):
            found.warn(f"there is no column '{wanted}', which {setting('label_column')} names, so no labels.")
        answers += [chosen] if chosen and chosen not in answers else []
    for column in columns:
        if column in answers and column is not chosen:
            found.note(f"holds labels, and is left out; see {setting('keep_columns')}.", column=column.name)
        elif wanted == AUTO and _may_be_answer(column, found):
            found.warn(
                f"is read as a sensor. If it marks incidents, set {setting('label_column')}.",
                column=column.name,
            )
    return (_labels(chosen, found) if chosen else None), answers


def _meaning(text: str) -> float | str:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return plain(text)
    return number if np.isfinite(number) else ""


def _may_be_answer(column: Column, found: Findings) -> bool:
    named = column.word in vocabulary.PERHAPS_LABEL and not found.is_sensor(column.name)
    return named and set(map(_meaning, column.coded[0])) <= {0, 1, ""}


def _is_answer(column: Column, found: Findings) -> bool:
    if found.is_sensor(column.name):
        return False
    if column.name == found.remembered.get("label_column"):
        return True
    named = column.word in vocabulary.LABEL | vocabulary.OTHER_ANSWERS or column.word.startswith("attacklab")
    if not named and column.kind is not Kind.TEXT:
        return False
    texts = column.coded[0]
    if len(texts) > _MAX_CLASSES:
        return False
    meanings = set(map(_meaning, texts)) - {""}
    if not named:
        return bool(meanings & {"attack", "anomaly"}) and meanings <= {"normal", "attack", "anomaly"}
    if all(isinstance(meaning, float) for meaning in meanings):
        return all(meaning == UNKNOWN or meaning in range(-1, 100) for meaning in meanings)
    return bool(meanings & (vocabulary.NORMAL_WORDS | vocabulary.INCIDENT_WORDS | {0, 1}))


def _labels(column: Column, found: Findings) -> Ints:
    texts, places = column.coded
    meanings = [_meaning(text) for text in texts]
    unknown = {UNKNOWN, "", "unknown", "na", "null"}
    seen = set(meanings) - unknown
    incidents = set(map(_meaning, names(found.settings.incident_labels)))
    if not incidents:
        incidents = seen - vocabulary.NORMAL_WORDS - {0}
        known = found.remembered.get("normal_label")
        if seen <= {1, -1} and (-1 in seen or "-1" in column.name or known is not None):
            # WADI and scikit-learn write 1 for normal and -1 for an anomaly; others, the reverse.
            ones = np.array([meaning == 1 for meaning in meanings])[places].mean()
            normal = known or (1 if "-1" in column.name or ones >= 0.5 else -1)
            incidents, found.decisions["normal_label"] = {-normal}, normal
            if not known:
                found.warn(
                    f"{-normal} is taken to mark incidents. If it does not, set {setting('incident_labels')}.",
                    column=column.name,
                )
        elif (
            seen
            and not seen & (vocabulary.NORMAL_WORDS | {0})
            and not seen <= vocabulary.INCIDENT_WORDS | {1}
        ):
            found.warn(
                f"no label means normal, so all mark incidents. Name those that do in {setting('incident_labels')}.",
                column=column.name,
            )
    table = [
        UNKNOWN if meaning in unknown else INCIDENT if meaning in incidents else NORMAL
        for meaning in meanings
    ]
    labels: Ints = np.array(table)[places]
    found.decisions["label_column"] = column.name
    found.note(
        f"holds the labels; see {setting('label_column')}.",
        column=column.name,
    )
    return labels

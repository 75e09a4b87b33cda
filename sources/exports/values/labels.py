"""Find and read label columns, which mark incidents. A label must never become a sensor, nor the reverse."""

from collections.abc import Sequence

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import CellKind, Column
from plantwatch.sources.exports.vocabulary import normalise
from plantwatch.sources.settings import AUTO, NONE, names, setting

_MAX_CLASSES = 50


def find_labels(columns: Sequence[Column], context: ReadContext) -> tuple[Ints | None, list[Column]]:
    """Return each row's label (None without a label column), and all columns that hold labels of any kind."""
    wanted = context.settings.label_column
    label_columns = [column for column in columns if _is_label(column, context)]
    if wanted in (AUTO, NONE):
        usable = [column for column in label_columns if column.key not in vocabulary.OTHER_LABELS]
        chosen = usable[0] if usable and wanted == AUTO else None
    else:
        # Files for detection have no labels, so a missing column is no mistake.
        chosen = next((column for column in columns if column.name.casefold() == wanted.casefold()), None)
        if chosen is None and not context.remembered.get("sensors"):
            context.warn(
                f"there is no column '{wanted}', which {setting('label_column')} names, so no labels."
            )
        label_columns += [chosen] if chosen and chosen not in label_columns else []
    for column in columns:
        there = context.at(column=column.name)
        if column in label_columns and column is not chosen:
            there.note(f"holds labels, and is left out; see {setting('keep_columns')}.")
        elif wanted == AUTO and _may_be_label(column, context):
            there.warn(f"is read as a sensor. If it marks incidents, set {setting('label_column')}.")
    return (_labels(chosen, context) if chosen else None), label_columns


def _meaning(text: str) -> float | str:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return normalise(text)
    return number if np.isfinite(number) else ""


def _may_be_label(column: Column, context: ReadContext) -> bool:
    named = column.key in vocabulary.PERHAPS_LABEL and not context.is_sensor(column.name)
    return named and set(map(_meaning, column.factorized[0])) <= {0, 1, ""}


def _is_label(column: Column, context: ReadContext) -> bool:
    if context.is_sensor(column.name):
        return False
    if column.name == context.remembered.get("label_column"):
        return True
    named = column.key in vocabulary.LABEL | vocabulary.OTHER_LABELS or column.key.startswith("attacklab")
    if not named and column.kind is not CellKind.TEXT:
        return False
    texts = column.factorized[0]
    if len(texts) > _MAX_CLASSES:
        return False
    meanings = set(map(_meaning, texts)) - {""}
    if not named:
        return bool(meanings & {"attack", "anomaly"}) and meanings <= {"normal", "attack", "anomaly"}
    if all(isinstance(meaning, float) for meaning in meanings):
        return all(meaning == UNKNOWN or meaning in range(-1, 100) for meaning in meanings)
    return bool(meanings & (vocabulary.NORMAL_WORDS | vocabulary.INCIDENT_WORDS | {0, 1}))


def _labels(column: Column, context: ReadContext) -> Ints:
    texts, places = column.factorized
    context = context.at(column=column.name)
    meanings = [_meaning(text) for text in texts]
    unknown = {UNKNOWN, "", "unknown", "na", "null"}
    seen = set(meanings) - unknown
    incidents = set(map(_meaning, names(context.settings.incident_labels)))
    if not incidents:
        incidents = seen - vocabulary.NORMAL_WORDS - {0}
        known = context.remembered.get("normal_label")
        if seen <= {1, -1} and (-1 in seen or "-1" in column.name or known is not None):
            # WADI and scikit-learn write 1 for normal and -1 for an anomaly; others, the reverse.
            ones = np.array([meaning == 1 for meaning in meanings])[places].mean()
            normal = known or (1 if "-1" in column.name or ones >= 0.5 else -1)
            incidents, context.decisions["normal_label"] = {-normal}, normal
            if not known:
                context.warn(
                    f"{-normal} is taken to mark incidents. If it does not, set {setting('incident_labels')}."
                )
        elif not (seen & (vocabulary.NORMAL_WORDS | {0}) or seen <= vocabulary.INCIDENT_WORDS | {1}):
            context.warn(
                f"no label means normal, so all mark incidents. Name those that do in {setting('incident_labels')}."
            )
    context.decisions["label_column"] = column.name
    context.note(f"holds the labels; see {setting('label_column')}.")
    labels = dict.fromkeys(incidents, INCIDENT) | dict.fromkeys(unknown, UNKNOWN)
    return np.array([labels.get(meaning, NORMAL) for meaning in meanings])[places]

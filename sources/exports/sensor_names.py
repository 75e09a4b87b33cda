"""Name sensors after their files or folders, where several files use one column name for different sensors.

These cases show when sensors are named after their files:

- `flow.csv` and `temp.csv`, both with the column `value`, over the same time: the sensors are `flow` and `temp`.
- `pump/data.csv` and `motor/data.csv`, both with `Sensor0`, over the same time: `pump.Sensor0` and `motor.Sensor0`.
- Files that follow each other, such as one a day: one sensor.
- A file that repeats or corrects another: one sensor; conflicts get a warning.

A note gives each new name. Later files get the same names if their paths have the same words, as
`flow_2025-03-15.csv` has. If the reader decides wrongly, give the columns different names.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from plantwatch.models.core.errors import listed
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.vocabulary import MONTHS
from plantwatch.sources.merge import times_of
from plantwatch.sources.table import Table

_SUFFIX = re.compile(r"(?i)(\.(csv|tsv|txt|dat|log|lvm|gtd|xls[xm]|parquet|zip|gz|bz2|xz))+$")
_DATE = re.compile(
    r"(?<![0-9])(?:(?:19|20)\d\d[-_.]?[01]\d(?:[-_.]?[0-3]\d(?:[T _-]?\d\d(?:[-_.:]?\d\d){1,2}Z?)?)?"
    r"|[0-3]?\d[-_.][0-3]?\d[-_.](?:19|20)\d\d|1\d{9}(?:\d{3})?)(?![0-9])"
)
_VERSION_WORDS = {"copy", "corrected", "correction", "corrections", "fixed", "final", "revised", "old", "new"}
_NEIGHBOURS = 200  # each file is compared with at most this many others
_MIN_ROWS = 5


Source = tuple[str, dict[str, list[str]]]
"""A name, with the `words` of a path that identify it and the `columns` that it applies to."""


@dataclass(frozen=True, eq=False)
class _File:
    table: Table
    parts: list[str]
    """The folders and the file's name, then any archive member or sheet; each without dates and suffixes."""

    first: int
    last: int

    def words(self, depth: int) -> set[str]:
        """The words in the last `depth` parts. The whole name counts as a word, to tell `T_1_2` from `T_2_1`."""
        return {word for part in self.parts[-depth:] for word in _words(part)} | {self.parts[-1].casefold()}


def name_by_file(tables: Sequence[Table], remembered: Mapping[str, Any]) -> list[Table]:
    """Rename the columns that stand for a different sensor in each file or folder.

    The names are recorded in each table's decisions, under `sources`, so that a later file gets them even alone.
    """
    known = dict(remembered.get("sources", {}))
    known |= {name: source for table in tables for name, source in table.decisions.get("sources", {}).items()}
    if (len(tables) < 2 and not known) or not all(table.timed for table in tables):
        return list(tables)
    files = [_File(table, _path_parts(table.name), *times_of(table)[[0, -1]].tolist()) for table in tables]
    named = _match_known(files, known)
    # A project that was trained on the bare column name goes on with it.
    trained = set(remembered.get("sensors", ()))
    new = [file for file in files if file not in named and not trained >= set(file.table.readings)]
    named |= _find_sources(new)
    return [_renamed(file.table, *named[file]) if file in named else file.table for file in files]


def _path_parts(name: str) -> list[str]:
    path = re.sub(r", sheet '(.*)'$", lambda sheet: "/" + sheet[1].replace("/", " "), name)
    parts = Path(os.path.normpath(Path(path).absolute())).parts
    return [_DATE.sub("", _SUFFIX.sub("", part)).strip(" _-.") for part in parts]


def _words(part: str) -> list[str]:
    words = re.findall(r"[^\W_]+", part.casefold())
    return [word for word in words if word not in _VERSION_WORDS and word not in MONTHS]


def _is_bare(column: str) -> bool:
    """Whether a column's name says nothing about the sensor, as `value` and `Value (°F)` do."""
    return column == "column 2" or vocabulary.normalise(re.split(r"[(\[]", column)[0]) in vocabulary.VALUE


def _has_bare_value(table: Table) -> bool:
    return len(table.readings.columns) == 1 and _is_bare(table.readings.columns[0])


def _match_known(files: list[_File], known: Mapping[str, Any]) -> dict[_File, Source]:
    named: dict[_File, Source] = {}
    first_of: dict[str, _File] = {}
    for file in sorted(files, key=lambda file: len(file.parts[-1])):
        fitting = [name for name in known if set(known[name]["columns"]) & set(file.table.readings)]
        for words in map(file.words, (1, 2, 3)):
            if matches := [name for name in fitting if words.issuperset(known[name]["words"])]:
                _, name = max((_fit(name, known[name]["words"], file), name) for name in matches)
                other = first_of.setdefault(name, file)
                # `flow_return.csv` beside `flow.csv` is a further sensor, not more of the same one.
                is_further = other is not file and _hold_different_sensors(other, file)
                own = {"words": sorted(file.words(1)), "columns": known[name]["columns"]}
                named[file] = (file.parts[-1], own) if is_further else (name, known[name])
                break
    return named


def _fit(name: str, words: list[str], file: _File) -> tuple[int, int, bool]:
    """Rank a known name for a file, so that `temp_out_2.csv` is `temp_out` and not `temp`."""
    return len(words), len(file.words(3).intersection(_words(name))), file.parts[-1].startswith(name)


def _find_sources(files: list[_File]) -> dict[_File, Source]:
    pairs = list(_simultaneous(files))
    columns: set[str] = set()
    for one, other in pairs:
        if not columns.issuperset(shared := _shared(one, other)) and _hold_different_sensors(one, other):
            columns.update(shared)
    if any(map(_is_bare, columns)):  # then `Value (%)` gets its file's name too, as each `Value (°F)` does
        columns |= {file.table.readings.columns[0] for file in files if _has_bare_value(file.table)}
    files = [file for file in files if columns & set(file.table.readings)]
    if not files:
        return {}
    levels = zip(*(file.parts[:-1] for file in files), strict=False)
    root = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    words = {file: file.words(len(file.parts) - root) for file in files}
    telling = _telling_words([pair for pair in pairs if words.keys() >= set(pair)], words)
    sources: dict[frozenset[str], Source] = {}
    named = {}
    for file in sorted(files, key=lambda file: (file.first, len(file.parts[-1]))):
        key = frozenset(words[file] & telling)
        if key not in sources:
            parts = [part for part in file.parts[root:] if key & {*_words(part), part.casefold()}]
            # For pump/pump.csv, the folder's name is enough.
            parts = parts[:1] if parts and key <= set(_words(parts[0])) else parts
            name = ".".join(parts) or file.parts[-1] or file.table.readings.columns[0]
            sources[key] = name, {"words": sorted(key or _words(name)), "columns": []}
        applies = sources[key][1]["columns"]
        applies += [column for column in file.table.readings if column in columns and column not in applies]
        named[file] = sources[key]
    return named if len(sources) > 1 else {}


def _shared(one: _File, other: _File) -> list[str]:
    return [name for name in one.table.readings if name in other.table.readings]


def _overlap(one: _File, other: _File) -> tuple[float, float]:
    """The time that both files cover, as a share of the shorter and of the longer file."""
    shorter, longer = sorted(max(1, file.last - file.first) for file in (one, other))
    both = min(one.last, other.last) - max(one.first, other.first)
    return both / shorter, both / longer


def _simultaneous(files: list[_File]) -> Iterator[tuple[_File, _File]]:
    """Yield the pairs of files that cover mostly the same time, and share a column or have only a bare value."""
    files = sorted(files, key=lambda file: file.first)
    columns = {
        file: {*file.table.readings} | ({""} if _has_bare_value(file.table) else set()) for file in files
    }
    for place, one in enumerate(files):
        for other in files[place + 1 : place + 1 + _NEIGHBOURS]:
            if other.first >= one.last:
                break
            if _overlap(one, other)[0] > 0.5 and columns[one] & columns[other]:
                yield one, other


def _hold_different_sensors(one: _File, other: _File) -> bool:
    """Whether the columns of the same name are different sensors, rather than a repeat or a correction."""
    of_shorter, of_longer = _overlap(one, other)
    in_two_folders = _folder_words(one) != _folder_words(other)
    names = [_words(file.parts[-1]) for file in (one, other)]
    if not in_two_folders and (names[0] == names[1] or not all(names)):
        return False
    is_bare = _has_bare_value(one.table) and _has_bare_value(other.table)
    if (of_shorter if in_two_folders else of_longer) <= 0.5:
        # A short file within a long one is a correction, unless its name and its mean are both quite different.
        return is_bare and of_shorter > 0.5 and _are_unrelated(one, other)
    _, rows, other_rows = np.intersect1d(times_of(one.table), times_of(other.table), True, True)
    share_times = len(rows) > min(len(one.table.readings), len(other.table.readings)) / 4
    votes = []
    for name in _shared(one, other):
        a, b = one.table.readings[name].to_numpy(), other.table.readings[name].to_numpy()
        if share_times:
            both = np.isfinite(a[rows] + b[other_rows])
            a, b = a[rows][both], b[other_rows][both]
        else:
            a, b = a[np.isfinite(a)], b[np.isfinite(b)]
        if min(len(a), len(b)) < (2 if is_bare else _MIN_ROWS):
            continue
        spread = min(a.std(), b.std())
        if not share_times:
            votes.append(is_bare or abs(a.mean() - b.mean()) > spread)
        elif is_bare:
            # Two switches agree most of the time.
            votes.append(
                np.isclose(a, b, rtol=1e-6, atol=0).mean() < (0.75 if len(np.union1d(a, b)) > 2 else 1)
            )
        else:
            # In one folder, readings that were only rescaled or shifted are a corrected export.
            is_rescaled = not in_two_folders and (not spread or abs(np.corrcoef(a, b)[0, 1]) > 0.99)
            votes.append(np.median(np.abs(a - b)) > 0.25 * spread and not is_rescaled)
    return sum(votes) > len(votes) / 2 or (in_two_folders and sum(votes) >= max(1, len(votes) / 2))


def _are_unrelated(one: _File, other: _File) -> bool:
    """Whether two files of one column each share neither a word of their names nor a range of values."""
    letters = [set(re.findall(r"[^\W\d_]+", file.parts[-1].casefold())) for file in (one, other)]
    a, b = (file.table.readings.iloc[:, 0] for file in (one, other))
    return not letters[0] & letters[1] and bool(abs(a.mean() - b.mean()) > 2 * (a.std() + b.std()))


def _folder_words(file: _File) -> set[str]:
    return {word for part in file.parts[:-1] for word in _words(part)}


def _telling_words(pairs: list[tuple[_File, _File]], words: Mapping[_File, set[str]]) -> set[str]:
    """Return the fewest words of the paths that tell simultaneous files apart.

    Words that only tell earlier files from later ones, as in `flow_1` and `flow_2`, are not among them.
    """

    def difference(one: _File, other: _File) -> set[str]:
        names = set(_words(one.parts[-1])) ^ set(_words(other.parts[-1]))
        return (_folder_words(one) ^ _folder_words(other)) or names

    telling: set[str] = set()
    for one, other in sorted(
        pairs, key=lambda pair: (_folder_words(pair[0]) != _folder_words(pair[1]), len(difference(*pair)))
    ):
        keys = words[one] & telling, words[other] & telling
        if (keys[0] == keys[1] or not all(keys)) and not _is_repeat(one, other):
            same_words = _words(one.parts[-1]) == _words(other.parts[-1])
            whole_names = set() if same_words else {one.parts[-1].casefold(), other.parts[-1].casefold()}
            telling |= difference(one, other) or whole_names
    return telling


def _is_repeat(one: _File, other: _File) -> bool:
    """Whether two files mostly agree on readings that vary. Two valves that both stay shut prove nothing."""
    a, b = one.table.readings.align(other.table.readings, join="inner")
    varies = (a.nunique() > 2).to_numpy()
    return bool(varies.any() and np.isclose(a, b, rtol=1e-6, atol=0)[:, varies].mean() >= 0.75)


def _renamed(table: Table, name: str, source: dict[str, list[str]]) -> Table:
    names = {
        column: name if _has_bare_value(table) and name != "time" else f"{name}.{column}"
        for column in table.readings
        if column in source["columns"]
    }
    units = {names.get(column, column): unit for column, unit in table.decisions.get("units", {}).items()}
    note = (
        f"{table.name}: other files use the same column names, so these are read as {listed(names.values())}."
    )
    return replace(
        table.renamed(names),
        notes=(*table.notes, note),
        decisions=table.decisions | {"sources": {name: source}} | ({"units": units} if units else {}),
    )

"""ECG records in PhysioNet's WFDB format, such as MIT-BIH's, cut into beats as in BeatGAN (Liu et al. 2023).

Pass a folder, any file of a record, or a record's name. The record's other files are copied too, and the end of
each record is the test span.

- Lead: MLII, found by name, since it is the second lead of MIT-BIH's record 114. A record without it, such as 102
  or 104, is left out with a warning.
- Other databases: if no record has MLII, ML2 or II is used, or else the lead that most records have, with a
  warning. `ingest.keep_columns` names another.
- Rate: 360 Hz. Other rates are resampled.
- Filter: FIR, 3 to 45 Hz, run forward and backward so that peaks do not move.
- Beat: 140 ticks before the annotated peak and 180 from it, scaled to [−1, 1]. A beat that reaches past the
  record's end or holds a missing sample is left out.
- Label: N, L and R are normal, and any other beat is abnormal. Notes on rhythm and noise are ignored.
- No `.atr` file: peaks are found by `wfdb`'s XQRS detector, and the beats have no labels.

Noisy beats are kept, and so are the paced records 107 and 217, which BeatGAN's authors drop. Records of several
segments are refused.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN, History
from plantwatch.sources.layouts.file_search import folder_of, wrong_files_error
from plantwatch.sources.settings import IngestSettings, names, setting
from plantwatch.sources.table import LayoutData

LEAD = "MLII"
NORMAL_BEATS = list("NLR")
BEATS = list("NLRBAaJSVrFejnE/fQ?")  # other annotations mark rhythms, noise and comments

RATE = 360  # ticks a second
BEFORE, AFTER = 140, 180
TICKS = BEFORE + AFTER
BAND = (3.0, 45.0)  # Hz

_TAPS = 109  # 0.3 s
_PARTS = (".hea", ".dat", ".atr")


@dataclass(frozen=True)
class Beats:
    """One record's beats, in time order."""

    values: Floats
    """[beats, TICKS]"""
    labels: Ints
    peaks: Floats
    """Seconds into the record."""
    symbols: list[str]
    """The annotators' codes, or empty strings for a record without annotations."""


def part(record: Path, suffix: str) -> Path:
    """Return the record's file with this suffix. `record` is any of its files, or its name without a suffix."""
    return record.parent / (_name(record) + suffix)


def read_beats(record: Path, lead: str = LEAD) -> Beats:
    """Read one lead of a WFDB record, and return its filtered, scaled and labelled beats."""
    import wfdb

    header = _read_header(record)
    if lead not in header.sig_name:
        raise PlantwatchError(
            f"{part(record, '.hea')}: has no lead {lead}. Choose from: {listed(header.sig_name)}."
        )
    channel, base = header.sig_name.index(lead), str(part(record, "").absolute())
    rate = _rates(header)[channel]
    if not rate > 2 * BAND[1]:
        raise PlantwatchError(
            f"{part(record, '.hea')}: lead {lead} is sampled at {rate:g} Hz, and over {2 * BAND[1]:.0f} Hz are needed."
        )
    with _reading(record.parent / header.file_name[channel]):
        signal = wfdb.rdrecord(base, channels=[channel], smooth_frames=False).e_p_signal[0]
    if part(record, ".atr").exists():
        with _reading(part(record, ".atr")):
            notes = wfdb.rdann(base, "atr")
        is_beat = np.isin(notes.symbol, BEATS)
        # Annotations may be on a clock of their own.
        samples = np.rint(notes.sample[is_beat] * rate / (notes.fs or header.fs)).astype(np.int64)
        peaks, first = np.unique(samples, return_index=True)
        symbols = np.array(notes.symbol, dtype=str)[is_beat][first]
        labels = np.where(np.isin(symbols, NORMAL_BEATS), NORMAL, INCIDENT)
    else:
        warn(f"{part(record, '.atr')}: is not there, so beats are found in the signal and have no labels.")
        peaks = _find_peaks(signal, rate)
        symbols, labels = np.full(len(peaks), ""), np.full(len(peaks), UNKNOWN)
    values, whole = cut_beats(signal, rate, peaks)
    return Beats(values, labels[whole], peaks[whole] / rate, symbols[whole].tolist())


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    leads = {record: _read_header(record).sig_name for record in _records(files)}
    lead = _choose_lead(leads, settings)
    shared = Counter(record.name for record in leads)
    found = {}
    for record, its_leads in leads.items():
        if lead not in its_leads:
            warn(f"{record}: has no lead {lead} but {listed(its_leads)}, and is left out.")
        elif not len((beats := read_beats(record, lead)).values):
            warn(f"{record}: has no whole beat, and is left out.")
        else:
            name = _name(record) if shared[record.name] == 1 else f"{folder_of(record)}/{_name(record)}"
            found[name] = beats
    if not found:
        raise PlantwatchError(
            f"{listed(leads, 3)}: no whole beat was found in lead {lead}. Give longer records, with their .atr files."
        )
    return LayoutData(history=_history(found, lead))


def companions(files: Sequence[Path]) -> list[Path]:
    records = _records(files)
    return [file for record in records for file in (record, part(record, ".atr"), *_signal_files(record))]


def _signal_files(record: Path) -> list[Path]:
    return [record.parent / name for name in _read_header(record).file_name]


def _name(record: Path) -> str:
    return record.stem if record.suffix in _PARTS else record.name


def _records(files: Sequence[Path]) -> list[Path]:
    """Return the header file of each record among `files`."""
    records = [part(file, ".hea") for file in files if file.suffix in _PARTS or part(file, ".hea").is_file()]
    if not records:
        raise wrong_files_error(files, "WFDB records, each a .hea, a .dat and an .atr file")
    # A signal file need not be named after its record.
    signals = {part(file, ".hea") for each in set(records) if each.exists() for file in _signal_files(each)}
    return [record for record in dict.fromkeys(records) if record.exists() or record not in signals]


def _read_header(record: Path) -> Any:
    import wfdb

    file = part(record, ".hea")
    with _reading(file):
        header = wfdb.rdheader(str(part(record, "").absolute()))
    if isinstance(header, wfdb.MultiRecord):
        raise PlantwatchError(f"{file}: is a record of several segments. Give the segments' own records.")
    if not header.file_name or not max(_rates(header)) > 2 * BAND[1]:
        raise PlantwatchError(
            f"{file}: lists no signal sampled at more than {2 * BAND[1]:.0f} Hz. Give an ECG record."
        )
    header.sig_name = [name or f"lead_{place}" for place, name in enumerate(header.sig_name, 1)]
    return header


def _rates(header: Any) -> list[float]:
    """Each signal's samples a second. The header gives frames a second, and a frame may hold several samples."""
    return [header.fs * (count or 1) for count in header.samps_per_frame]


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    if not file.is_file():
        raise PlantwatchError(
            f"{file}: there is no such file. Keep a record's .hea, .dat and .atr files together."
        )
    try:
        yield
    except Exception as error:  # wfdb has no error of its own, and a damaged file raises nearly any
        raise PlantwatchError(
            f"{file}: is damaged, cut short or not in WFDB format ({error}). Fetch the record again."
        ) from None


def _choose_lead(leads: dict[Path, list[str]], settings: IngestSettings) -> str:
    counts = Counter(lead for its_leads in leads.values() for lead in its_leads)
    if wanted := names(settings.keep_columns):
        if len(wanted) > 1 or wanted[0] not in counts:
            raise PlantwatchError(
                f"{setting('keep_columns')} is {listed(wanted)}, but should name one lead of {listed(leads, 3)}. "
                f"Choose from: {listed(counts, 15)}."
            )
        return wanted[0]
    if LEAD in counts:
        return LEAD
    lead = next((name for name in ("ML2", "II", "ii") if name in counts), counts.most_common(1)[0][0])
    warn(
        f"{listed(leads, 3)}: no record has lead {LEAD}, so {lead} is used. "
        f"To choose a lead, name it in {setting('keep_columns')}."
    )
    return lead


def _find_peaks(signal: Floats, rate: float) -> Ints:
    from wfdb.processing import xqrs_detect

    if len(signal) < 2 * rate:  # too short for the detector's filters
        return np.empty(0, dtype=np.int64)
    return np.asarray(xqrs_detect(interpolated(signal), rate, verbose=False), dtype=np.int64)


def filtered(lead: Floats, rate: float) -> Floats:
    """Resample the lead to RATE and band-pass it to BAND, with zero phase so that annotations stay on their peaks."""
    from scipy.signal import filtfilt, firwin, resample_poly

    ratio = Fraction(RATE) / Fraction(rate).limit_denominator(100)
    if ratio != 1:
        lead = resample_poly(lead, ratio.numerator, ratio.denominator, padtype="line")
    taps = firwin(_TAPS, BAND, pass_zero=False, fs=RATE)
    # So short a filter lets some of a constant through, and an electrode's offset can dwarf the beats.
    return np.asarray(filtfilt(taps - taps.mean(), 1.0, lead, padlen=min(3 * _TAPS, len(lead) - 1)))


def cut_beats(lead: Floats, rate: float, peaks: Ints) -> tuple[Floats, Flags]:
    """[beats, TICKS], each scaled to [-1, 1], and which of the `peaks` (samples of `lead`) they belong to.

    A beat that reaches past an end of the lead, or holds a missing sample, is left out.
    """
    missing = np.flatnonzero(~np.isfinite(lead))
    first, stop = peaks - BEFORE * rate / RATE, peaks + AFTER * rate / RATE
    whole = (first >= 0) & (stop <= len(lead)) & (missing.searchsorted(first) == missing.searchsorted(stop))
    if not whole.any():
        return np.empty((0, TICKS)), whole
    ticks = np.rint(peaks[whole] * RATE / rate).astype(np.int64)[:, None] + np.arange(-BEFORE, AFTER)
    beats = filtered(interpolated(lead), rate).take(ticks, mode="clip")
    low, high = beats.min(axis=1, keepdims=True), beats.max(axis=1, keepdims=True)
    flat = high - low < 1e-9  # a lead that has come off; scaling would blow its rounding errors up
    return np.where(flat, 0.0, 2 * (beats - low) / np.where(flat, 1.0, high - low) - 1), whole


def interpolated(lead: Floats) -> Floats:
    """Interpolate linearly over missing samples, which would otherwise spread through a filter."""
    known = np.flatnonzero(np.isfinite(lead))
    if len(known) in (0, len(lead)):
        return np.nan_to_num(lead)
    return np.asarray(np.interp(np.arange(len(lead)), known, lead[known]))


def _history(records: dict[str, Beats], lead: str) -> History:
    counts = [len(beats.labels) for beats in records.values()]
    values = np.concatenate([beats.values for beats in records.values()]).reshape(-1, 1)
    index = pd.RangeIndex(len(values), name="time")
    # All of MIT-BIH is 35 million ticks, so the marks are kept narrow.
    marks = {
        "recording": np.arange(sum(counts), dtype=np.int32).repeat(TICKS),
        "label": np.concatenate([beats.labels for beats in records.values()]).astype(np.int16).repeat(TICKS),
        "record": pd.Categorical(list(records)).repeat(np.multiply(counts, TICKS)),
        "peak": np.concatenate([beats.peaks for beats in records.values()]).repeat(TICKS),
    }
    return History(pd.DataFrame(values, index, [lead], copy=False), pd.DataFrame(marks, index), beat=TICKS)

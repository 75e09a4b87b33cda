"""Gap-based outlier detection: codes for "no value", and glitches.

A sensor's core grows outward from its middle readings while the gaps between sorted values stay small against
its span. What lies beyond a wide gap is isolated. It is kept only if it behaves like a real operating mode.
"""

import re

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, episodes

HUGE = 1e37  # float32's largest number, and others near it, stand for "no reading" in many systems
CORE = (0.05, 0.95)
WIDE_GAP, WIDE_GAP_OF_BURSTS = 1.0, 10.0  # in spans of the core
HEAVY_TAIL = 12  # a span of this many interquartile ranges; normal noise has about 6
MIN_REPEATS, MIN_RECURRENCES = 3, 3
SHORT_ROWS, LONG_ROWS = 10, 60
GARBAGE_GAP = 1000  # spans
FAR = 10  # spans: no real mode holds exactly one value this far out, except zero
MIN_DISTINCT, MAX_STUCK = 20, 5
MIN_SCATTERED, SCATTERED = 5, 3  # so many spikes, this many spans out

_CODE_DIGITS = re.compile(r"9{3,}|9{3,}8|99925|8{4,}|3276[78]|6553[456]|214748364[78]|429496729[56]|27315")


def find_codes(readings: Floats) -> list[tuple[float, ...]]:
    """For each sensor of [rows, sensors], the readings that stand for "no value", in any share of the rows."""
    gaps = [_code_gaps(column[~np.isnan(column)]) for column in readings.T]
    certain = {code for own in gaps for code, gap in own.items() if gap > WIDE_GAP}
    # A logger uses one code for all its sensors, also for those whose readings come nearer to it.
    codes = [{code for code, gap in own.items() if code in certain and gap > 0.1} for own in gaps]
    # It may use it later for a sensor that has not failed yet. Small numbers such as -1 or 255 are too common for that.
    if shared := {code for code in certain if code <= -99 or code >= 999}:
        for own, column in zip(codes, readings.T, strict=True):
            if len(rest := np.sort(column[~np.isnan(column) & ~np.isin(column, list(own))])):
                low, high = _core(rest)
                own |= {code for code in shared if max(low - code, code - high) > WIDE_GAP * _span(low, high)}
    return [tuple(sorted(own)) for own in codes]


def _code_gaps(readings: Floats) -> dict[float, float]:
    """For each repeated value that looks like a code, its distance from the other readings, in their span."""
    values, counts = np.unique(readings, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:50]
    outer = np.flatnonzero((np.arange(len(values)) < 5) | (np.arange(len(values)) >= len(values) - 5))
    candidates = [
        float(values[at])
        for at in np.union1d(common, outer)
        if counts[at] >= MIN_REPEATS and _is_code(values[at], len(values) < MIN_DISTINCT)
    ]
    rest = readings[~np.isin(readings, candidates)] if candidates else readings[:0]
    if not len(rest):
        return {}
    low, high = _core(np.sort(rest))
    is_discrete = len(values) - len(candidates) < 10
    gaps = {}
    for code in candidates:
        if is_discrete and (-99 < code < 999 or (low == high and len(rest) < len(readings) / 2)):
            continue  # "on" is often written as -1 or 255
        gaps[code] = max(low - code, code - high) / _span(low, high)
        if abs(code) >= 1e6 and gaps[code] < GARBAGE_GAP:
            gaps[code] = 0  # a sensor in small units has such readings
        elif code <= -99 and low >= 0:  # a quantity that is never negative
            gaps[code] = np.inf
    return gaps


def _is_code(value: float, is_dead: bool) -> bool:
    """Whether it is written like a code: -200, -999, 9999.9, 65535, 3276.7 and so on.

    A dead gauge, which shows only a few values, may also stick at any huge number.
    """
    digits = f"{abs(value):.7g}" if abs(value) < 1e7 else f"{abs(value):.0f}"
    if abs(value) >= 99 and _CODE_DIGITS.fullmatch(digits.replace(".", "").rstrip("0")):
        return True
    is_round = value <= -100 and len(digits.rstrip("0")) == 1
    is_garbage = is_dead and abs(value) >= 1e6 and len(digits.rstrip("0")) > 5
    return is_round or abs(value) >= 1e20 or is_garbage or value in (-1, -99, -127, -128, 255)


def usual_limits(readings: Floats) -> list[tuple[float, float] | None]:
    """For each sensor of [rows, sensors], its lowest and highest real reading. Those beyond are glitches."""
    ordered = [np.sort(column[~np.isnan(column)]) for column in readings.T]
    cores = [
        _plain_core(column[~np.isnan(column)], values) if len(values) else None
        for column, values in zip(readings.T, ordered, strict=True)
    ]
    isolated = np.zeros(len(readings), dtype=np.int64)
    for column, values, core in zip(readings.T, ordered, cores, strict=True):
        if core:
            isolated += (column < core[0]) | (column > core[1])
            if np.count_nonzero(np.diff(values)) == 1:  # on and off: count the rows of a rare position
                rare = (column != values[len(values) // 2]) & ~np.isnan(column)
                isolated += rare & (rare.mean() < 0.25) & (core[0] < core[1])
    limits: list[tuple[float, float] | None] = []
    for column, values, core in zip(readings.T, ordered, cores, strict=True):
        if core:
            low, high = core
            high = _real_limit(column, values[values > high], core, isolated > 1)
            low = -_real_limit(-column, -values[values < low][::-1], (-high, -low), isolated > 1)
        limits.append((low, high) if core else None)
    return limits


def _span(low: float, high: float) -> float:
    """A constant sensor has no span, so its size stands in."""
    return high - low or max(abs(high), 1.0)


def _plain_core(readings: Floats, ordered: Floats) -> tuple[float, float]:
    """The core, also where a stuck value or scattered spikes are too many for `_core`. `readings` is in time order."""
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    if len(starts) < MIN_DISTINCT:
        return _core(ordered)
    counts = np.diff(starts, append=len(ordered))
    for value in ordered[starts[counts > CORE[0] / 2 * len(ordered)]][:MAX_STUCK]:
        rest, stuck = ordered[ordered != value], readings == value
        low, high = _core(rest)
        gap = max(low - value, value - high) / _span(low, high)
        is_once = np.count_nonzero(np.diff(stuck, prepend=False) & stuck) < MIN_RECURRENCES
        if len(rest) > len(readings) / 2 and gap > (WIDE_GAP if is_once else FAR if value else np.inf):
            ordered = rest
    low, high = _core(ordered)

    # Real bursts thin out with distance from the readings that last. Scattered glitches do not.
    window = np.lib.stride_tricks.sliding_window_view(readings[(readings >= low) & (readings <= high)], 5)
    lasting = np.median(window, axis=1)
    excess = np.maximum(lasting.min() - ordered, ordered - lasting.max()) / _span(
        lasting.min(), lasting.max()
    )
    near, far = ((excess > 0.1) & (excess <= SCATTERED)).sum(), (excess > SCATTERED).sum()
    is_light = 0 < np.ptp(lasting) <= HEAVY_TAIL * np.ptp(np.quantile(lasting, [0.25, 0.75]))
    if is_light and max(MIN_SCATTERED, 2 * near) <= far < CORE[0] * len(ordered):
        plain = ordered[excess <= 0.25]
        return max(low, float(plain[0])), min(high, float(plain[-1]))
    return low, high


def _core(ordered: Floats) -> tuple[float, float]:
    """The lowest and highest value that no wide gap separates from the middle of these sorted values."""
    low, lower, upper, high = (
        float(ordered[round(share * (len(ordered) - 1))]) for share in (CORE[0], 0.25, 0.75, CORE[1])
    )
    for width in (WIDE_GAP, WIDE_GAP_OF_BURSTS):
        for _ in range(2):  # each side widens the span for the other
            high = _grown(ordered[ordered > high], low, high, width)
            low = -_grown(-ordered[ordered < low][::-1], -high, -low, width)
        if high - low <= HEAVY_TAIL * (upper - lower) and upper > lower:
            break
    return low, high


def _grown(above: Floats, low: float, high: float, width: float) -> float:
    """The last of the rising values `above` that is reached from `high` without a gap of `width` spans."""
    edges = np.append(high, above)
    spans = np.where(edges > low, edges - low, _span(low, low))
    wide = np.flatnonzero(np.diff(edges) > width * spans[:-1])
    return float(edges[wide[0] if len(wide) else -1])


def _real_limit(column: Floats, above: Floats, core: tuple[float, float], with_others: Flags) -> float:
    """The top of the highest cluster of isolated values that is real, or else the top of the core."""
    low, limit = core
    while len(above):
        top = _grown(above[1:], low, float(above[0]), WIDE_GAP)
        rows = (column >= above[0]) & (column <= top)
        is_stuck = top == above[0] != 0 and low < limit and top - limit > FAR * (limit - low)
        if not is_stuck and _is_real(column, rows, with_others, is_at_rest=low == limit):
            limit = top
        above = above[above > top]
    return limit


def _is_real(column: Floats, rows: Flags, with_others: Flags, is_at_rest: bool) -> bool:
    """Whether isolated rows are an operating mode: they recur, or they last and are more than one stuck value."""
    lengths = np.array([run.stop - run.start for run in episodes(rows)])
    varies = len(np.unique(column[rows])) > 1
    is_shared = with_others[rows].mean() > 0.5
    if (lengths >= 3).sum() >= MIN_RECURRENCES and (varies or is_shared or lengths.mean() > SHORT_ROWS):
        return True
    if is_at_rest and len(lengths) >= MIN_RECURRENCES and varies:  # such as rain, or a count of errors
        return True
    return bool(lengths.max() > (SHORT_ROWS if is_shared and varies else LONG_ROWS) and (varies or is_shared))

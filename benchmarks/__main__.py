"""Measures rows of the speed table, each side in a process of its own, and prints them as Markdown."""

import argparse
import sys

import psutil

from benchmarks.measuring import MeasurementError, runs_of
from benchmarks.record import record
from benchmarks.rows import all_rows
from benchmarks.table import markdown


def main() -> int:
    rows = all_rows()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"all by default: {', '.join(rows)}")
    parser.add_argument("--fresh", action="store_true", help="measure again what build/benchmarks/ holds")
    parser.add_argument("--runs", type=int, default=1, help="give the median and the range of this many runs")
    parser.add_argument("--record", action="store_true", help="store the runs in docs/results/speed.csv")
    parser.add_argument(
        "--threads",
        type=int,
        default=psutil.cpu_count(logical=False) or 1,
        help="for each side (default: %(default)s); with 1, ratios compare processor time",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.rows if name not in rows]:
        parser.error(f"no row is called {unknown[0]}. Choose from: {', '.join(rows)}")
    if min(options.threads, options.runs) < 1:
        parser.error("--threads and --runs must be at least 1")

    chosen, results = options.rows or list(rows), []
    for name in chosen:
        print(f"{name} ...", file=sys.stderr)
        try:
            runs = runs_of(rows[name], options.threads, options.runs, options.fresh)
        except MeasurementError as error:
            print(f"{name} was not measured. {error}", file=sys.stderr)
            continue
        results.append((rows[name], runs))
        if options.record:
            record(name, runs)
    if results:
        print(markdown(results))
    return int(len(results) < len(chosen))


if __name__ == "__main__":
    sys.exit(main())

"""Monte Carlo check of the gate: how often it promotes a monitor that deserves it, and monitors that do not.

Scores are simulated directly, as autocorrelated noise that a monitor's skill raises during faults.

A span has 4,000 rows, with logged incidents of 10 to 100 rows, and a copy with 15 injected faults. Scores are AR(1)
noise with an autocorrelation of 0.7. Each fault raises them by 0.25 to 1.75 times the monitor's skill: 2 standard
deviations for `cusum`, and 1.5 for `arima`. Thresholds give 1% false alarms.

- random scores: no skill, at 3% false alarms. The baselines have no skill either, which is the best case for luck.
- loosened baseline: the scores of `cusum` at 3% false alarms; *with noise* adds 0.1 standard deviations.
- meaningless labels: nothing happened in the logged incidents, but the candidates are truly better on injected
  faults.
- as good as cusum: skill 2, with noise of their own.
- better monitors: skill 3.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import counted
from plantwatch.models.evaluation.gate import decide
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.scored_spans import EvaluationSet, EvaluationSpan, ThresholdedScores
from plantwatch.reporting.markdown import markdown_table
from plantwatch.studies.harness.study import Row, Study

ROWS, INJECTED_FAULTS, RUNS = 4000, 15, 200
INCIDENTS = (1, 3, 10)
CANDIDATES = ("first", "second", "third")
RATE, LOOSE_RATE = 0.01, 0.03
AUTOCORRELATION = 0.7
CUSUM_SKILL, ARIMA_SKILL, GOOD_SKILL = 2.0, 1.5, 3.0  # the mean rise of the score, in standard deviations

Entries = dict[str, ThresholdedScores]
Scenario = Callable[[Labels, bool, Generator], Entries]
"""Takes the labels, whether this is the copy with injected faults, and a generator. Returns all monitors' scores."""


def _labels(incidents: int, shortest: int, longest: int, random: Generator) -> Labels:
    """One incident at a random place in each of `incidents` equal parts of the span."""
    labels, part = np.zeros(ROWS, dtype=np.int64), ROWS // incidents
    for first in range(0, part * incidents, part):
        length = random.integers(shortest, longest + 1)
        start = first + random.integers(1, part - length)
        labels[start : start + length] = 1
    return Labels(labels, np.zeros(ROWS, dtype=np.int64))


def _at_rate(scores: Floats, truth: Labels, rate: float) -> ThresholdedScores:
    return ThresholdedScores(scores, float(np.quantile(scores[truth.normal], 1 - rate)))


def _monitor(truth: Labels, skill: float, random: Generator, rate: float = RATE) -> ThresholdedScores:
    """AR(1) noise of unit variance. Each incident raises it by between 0.25 and 1.75 times `skill`."""
    scores = lfilter([np.sqrt(1 - AUTOCORRELATION**2)], [1, -AUTOCORRELATION], random.standard_normal(ROWS))
    for rows in truth.incidents:
        scores[rows] += skill * random.uniform(0.25, 1.75)
    return _at_rate(scores, truth, rate)


def _baselines(truth: Labels, random: Generator, skill: float = 1) -> Entries:
    return {
        "cusum": _monitor(truth, skill * CUSUM_SKILL, random),
        "arima": _monitor(truth, skill * ARIMA_SKILL, random),
    }


def _skilled(skill: float, baseline_skill: float = 1, rate: float = RATE) -> Scenario:
    def scenario(truth: Labels, _: bool, random: Generator) -> Entries:
        baselines = _baselines(truth, random, baseline_skill)
        return baselines | {name: _monitor(truth, skill, random, rate) for name in CANDIDATES}

    return scenario


def _loosened(noise: float) -> Scenario:
    def scenario(truth: Labels, _: bool, random: Generator) -> Entries:
        baselines = _baselines(truth, random)
        noisy = {
            name: baselines["cusum"].scores + noise * random.standard_normal(ROWS) for name in CANDIDATES
        }
        return baselines | {name: _at_rate(scores, truth, LOOSE_RATE) for name, scores in noisy.items()}

    return scenario


def _meaningless_labels(truth: Labels, is_injected: bool, random: Generator) -> Entries:
    """The candidates are better on injected faults, but nothing happened during the logged incidents."""
    return (_skilled(GOOD_SKILL) if is_injected else _skilled(0, 0))(truth, is_injected, random)


SCENARIOS: dict[str, Scenario] = {
    "random scores": _skilled(0, baseline_skill=0, rate=LOOSE_RATE),
    "loosened baseline": _loosened(0),
    "loosened baseline with noise": _loosened(0.1),
    "meaningless labels": _meaningless_labels,
    "as good as cusum": _skilled(CUSUM_SKILL),
    "better monitors": _skilled(GOOD_SKILL),
}


def pass_rates(scenario: str, incidents: int, seed: int, runs: int = RUNS) -> list[Row]:
    """The share of `runs` in which the gate promotes one of three candidates, under each `gate.proof`."""
    random, promoted = np.random.default_rng([seed, incidents]), {"likely": 0, "proven": 0}
    for _ in range(runs):
        logged, injected = _labels(incidents, 10, 100, random), _labels(INJECTED_FAULTS, 25, 25, random)
        span = EvaluationSpan(
            EvaluationSet(logged, SCENARIOS[scenario](logged, False, random)),
            EvaluationSet(injected, SCENARIOS[scenario](injected, True, random)),
        )
        # Validation only chooses among those that pass, so the same span will do.
        for proof in promoted:
            if not decide(span, span, RATE, GateSettings.parse({"proof": proof}), seed=seed).winner:
                break  # `proven` asks for more than `likely`
            promoted[proof] += 1
    return [{"runs": runs} | {proof: count / runs for proof, count in promoted.items()}]


def _table(results: pd.DataFrame) -> str:
    rates = results.groupby(["scenario", "incidents"], sort=False)[["likely", "proven"]].mean()
    cells = (rates["likely"].map("{:.1%}".format) + " / " + rates["proven"].map("{:.1%}".format)).to_dict()
    rows = [
        [name, *(cells.get((name, count), "") for count in INCIDENTS)]
        for name in results["scenario"].unique()
    ]
    return markdown_table(["Candidates", *(counted(count, "incident") for count in INCIDENTS)], rows)


GATE = Study(
    (),
    [{"scenario": name, "incidents": count} for name in SCENARIOS for count in INCIDENTS],
    pass_rates,
    _table,
)

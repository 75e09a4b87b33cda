"""Which steps a monitor has, in the order in which they run. `alarms.thresholds.Alarms` follows them.

A step's `fit` returns None for a monitor that does not need it. A saved monitor holds only its own steps, so
a new step changes none that is in service.
"""

from plantwatch.models.scoring.steps.adaptive_threshold import AdaptiveThreshold
from plantwatch.models.scoring.steps.base import ScoringStep
from plantwatch.models.scoring.steps.beats import BeatResiduals, BeatScaling, BeatScore
from plantwatch.models.scoring.steps.cleaning import Cleaning, ContextMask
from plantwatch.models.scoring.steps.control_chart import ControlChart
from plantwatch.models.scoring.steps.known_patterns import KnownPatterns
from plantwatch.models.scoring.steps.level_shifts import LevelShifts
from plantwatch.models.scoring.steps.new_levels import NewLevels
from plantwatch.models.scoring.steps.own_score import OwnScore
from plantwatch.models.scoring.steps.residuals import Residuals
from plantwatch.models.scoring.steps.scaling import Scaling
from plantwatch.models.scoring.steps.whitening import Whitening

PLANT_STEPS: tuple[type[ScoringStep], ...] = (
    Cleaning,
    Scaling,
    Residuals,
    Whitening,
    ContextMask,
    NewLevels,
    LevelShifts,
    KnownPatterns,
    ControlChart,
    OwnScore,
    AdaptiveThreshold,
)
ECG_STEPS: tuple[type[ScoringStep], ...] = (BeatScaling, BeatResiduals, BeatScore)


def steps_for(beat: int | None) -> tuple[type[ScoringStep], ...]:
    return ECG_STEPS if beat else PLANT_STEPS

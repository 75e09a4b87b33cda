"""Plan a detector's training windows and their time warps. The windows themselves are never written."""

from dataclasses import asdict
from pathlib import Path

from safetensors.numpy import save

from plantwatch.models.core.errors import counted
from plantwatch.project.artifacts.training_data import read_recordings, untrained_detector
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import detector_stage


@detector_stage
def windows(project: Project, settings: ProjectSettings, name: str, folder: Path) -> str:
    detector = untrained_detector(project.learning, settings, name)
    plan = detector.plan(read_recordings(project.learning), settings.seed)
    (folder / "plan.safetensors").write_bytes(save(asdict(plan)))
    warped, length = int((plan.warps > 0).sum()), plan.patterns.shape[2]
    copies = f", and {warped:,} time-warped copies" if warped else ""
    return f"Planned {len(plan) - warped:,} windows of {counted(length, 'row')} for {name}{copies}."

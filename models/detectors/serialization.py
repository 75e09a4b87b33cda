"""Converts a fitted detector to and from JSON values and tensors."""

from typing import Any

from plantwatch.models.core.arrays import SavedState
from plantwatch.models.detectors import DETECTORS, address
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.factory import make_detector


def detector_state(name: str, detector: Detector[Any]) -> SavedState:
    facts = {"name": name, "sensors": detector.sensors, "settings": detector.settings.model_dump()}
    return {"detector": (facts, detector.tensors())}


def detector_from_state(saved: SavedState) -> Detector[Any]:
    facts, tensors = saved["detector"]
    address(facts["name"])
    settings = DETECTORS[facts["name"]].settings_class.parse(facts["settings"])
    detector = make_detector(facts["name"], settings, facts["sensors"])
    detector.restore(tensors)
    return detector

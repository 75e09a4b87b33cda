"""Another package's detectors, written against release 8979bda. Never change this file to follow plantwatch.

`main` uses each detector through its entry point and prints what it saw as JSON.
"""

import json
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from torch import nn

from plantwatch.models.detectors.base import (
    Detector,
    DetectorSettings,
    OutputSpec,
    WindowDetector,
    WindowSettings,
)
from plantwatch.models.detectors.neural import NeuralDetector, NeuralSettings, adam, descend

CALLED = set()


class SteadySettings(WindowSettings):
    gain: float = 1.0
    lags: int = 0


class Steady(WindowDetector[SteadySettings]):
    """Expects each row to be the mean of its window."""

    settings_class = SteadySettings
    presets: ClassVar = {"quick": {"window": 4, "gain": 2.0}}
    output = OutputSpec(
        extras=("spread",), own_scores=("largest",), offline_scores=("whole",), reconstructs=True
    )
    batch_cells = 256

    @classmethod
    def suited_to(cls, traits):
        return {"lags": traits.lags}

    def fit(self, training):
        assert (self.settings.window, self.settings.gain, self.settings.stride) == (4, 2.0, 1)
        assert self.settings.lags > 0
        assert self.warm_up_rows == self.history_rows == 3
        assert training.fit.values.shape[1] == len(training.floor) == self.sensors
        windows = np.concatenate(list(training.batches()))
        assert windows.shape == (len(training.plan), 4, self.sensors)
        assert len(next(training.batches(size=5))) == 5
        self.offset = (windows[:, -1] - windows.mean(axis=1)).mean(axis=0)

    def judge(self, windows):
        residuals = windows[:, -1] - windows.mean(axis=1) - self.offset
        return np.column_stack([residuals, windows.std(axis=(1, 2))])

    def own_score(self, residuals):
        CALLED.add("own_score")
        return self.settings.gain * np.abs(residuals[:, : self.sensors]).max(axis=1)

    def offline_score(self, values):
        return np.full(len(values), float(sum(map(len, self.batches(values)))))

    def inspect(self, windows):
        return {"reconstruction": np.zeros_like(windows)}

    def tensors(self):
        return {"offset": self.offset}

    def restore(self, tensors):
        self.offset = tensors["offset"]


class Step(Detector[DetectorSettings]):
    """The standardised change from the row before. It carries its own state."""

    settings_class = DetectorSettings
    output = OutputSpec(standardised=True)

    @property
    def warm_up_rows(self):
        return 1

    @property
    def history_rows(self):
        return 2

    def fit(self, training):
        self.scale = np.maximum(np.diff(training.fit.values, axis=0).std(axis=0), training.floor)

    def residuals(self, values, state=None):
        rows = np.vstack([np.full(self.sensors, np.nan) if state is None else state, values])
        return np.diff(rows, axis=0) / self.scale, rows[-1]

    def tensors(self):
        return {"scale": self.scale}

    def restore(self, tensors):
        self.scale = tensors["scale"]


class TinySettings(NeuralSettings):
    width: int = 3


class Tiny(NeuralDetector[TinySettings, nn.Sequential]):
    """A linear autoencoder of each row."""

    settings_class = TinySettings
    presets: ClassVar = {
        "quick": {"window": 4, "steps": 5, "batch_size": 8, "learning_rate": 0.01, "anneal": True}
    }
    output = OutputSpec(extras=("size",), reconstructs=True)

    def build(self):
        width = self.settings.width
        return nn.Sequential(nn.Linear(self.sensors, width), nn.Linear(width, self.sensors))

    def optimizers(self):
        return {"all": adam(parts=[self.network], rate=self.settings.learning_rate, momentum=0.5)}

    def train_step(self, batch, optimizers, step):
        assert batch.device == self.device
        loss = (self.network(batch) - batch).square().mean()
        descend(optimizer=optimizers["all"], loss=loss)
        return {"error": loss}

    def epoch_losses(self, validation):
        return {"held_out": (self.network(validation) - validation).square().mean()}

    def prepare_scoring(self):
        CALLED.add("prepare_scoring")
        with self.scoring():
            assert torch.isfinite(self.network(self.to_batch(np.zeros((1, 4, self.sensors))))).all()

    def examine(self, batch):
        return self.network(batch[:, -1]), self.network[0](batch[:, -1]).norm(dim=1, keepdim=True)

    def reveal(self, batch):
        return {"reconstruction": self.network(batch), "latent": self.network[0](batch[:, -1])}


def main():
    from plantwatch.models import DETECTORS, Monitor

    folder = Path(sys.argv[1])
    normal, frame = (
        pd.read_csv(folder / name, index_col=0, parse_dates=True) for name in ("normal.csv", "new.csv")
    )
    cases = {
        "steady": ("steady", {}),
        "largest": ("steady", {"score": "largest"}),
        "whole": ("steady", {"score": "whole"}),
        "step": ("step", {}),
        "tiny": ("tiny", {"width": 2}),
    }
    seen, monitors, losses = {}, {}, {}
    for case, (detector, settings) in cases.items():
        fitted = Monitor.fit(
            normal,
            detector=detector,
            preset="quick",
            settings=settings,
            progress=lambda done, total, latest: losses.update(latest),
        )
        fitted.save(folder / case)
        monitors[case] = Monitor.load(folder / case)
        stream = monitors[case].stream()
        seen[case] = {
            "scores": fitted.score(frame).to_dict("list"),
            "streamed": pd.concat([stream.push(frame[:30]), stream.push(frame[30:])]).to_dict("list"),
        }
    seen["classes"] = [DETECTORS[name].__name__ for name in ("steady", "step", "tiny")]
    seen["losses"] = sorted(losses)
    seen["looked_back"] = monitors["whole"].look_back(frame).iloc[0]
    seen["reconstructions"] = [
        monitors[case].inspect(frame).reconstruction.shape for case in ("steady", "tiny")
    ]
    seen["latents"] = monitors["tiny"].latents(frame).shape
    seen["step_spread"] = monitors["step"].residuals(normal).std().tolist()
    seen["called"] = sorted(CALLED)
    print(json.dumps(seen))

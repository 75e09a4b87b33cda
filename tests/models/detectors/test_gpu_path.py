"""What can be shown of the GPU path without a GPU. CUDA itself is not run here."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from plantwatch.models import DETECTORS, Monitor, PlantwatchError
from plantwatch.models.core.errors import PlantwatchWarning
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.detectors.neural import batches
from plantwatch.models.detectors.neural.mixed_precision import full_precision
from plantwatch.models.timeseries.training_data import Rows, Training
from plantwatch.models.timeseries.windows import plan_windows
from tests.models.detectors.networks import TRAINERS
from tests.plants import assert_same_scores, small_plant

NORMAL = small_plant(300)
WITHOUT_RECURRENCE = [
    name
    for name, kind in TRAINERS.items()
    if not any(
        isinstance(part, torch.nn.RNNBase)
        for part in kind(detector_settings(name, "quick", {}), 2).build().modules()
    )
]


def fit(name="beatgan", **settings):
    return Monitor.fit(
        NORMAL, name, preset="quick", settings={"steps": 3, "batch_size": 8} | settings, device="cpu"
    )


def read_only_training(copies):
    random = np.random.default_rng(0)
    values = np.column_stack([3 * random.normal(size=80), random.integers(2, size=80)]).astype(np.float32)
    values.flags.writeable = False
    rows = Rows(values, np.repeat([0, 1], 40))
    return Training(rows, rows, rows, np.zeros(2), plan_windows(rows.recording, 8, copies=copies))


def run_out_of_memory(*_):
    raise torch.OutOfMemoryError("CUDA out of memory.")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("copies", [0, 2])
def test_rows_kept_on_the_device_give_exactly_the_same_windows(copies, monkeypatch):
    monkeypatch.setattr(batches, "COPY_CELLS", 14)
    training = read_only_training(copies)
    chosen = np.arange(len(training.plan))
    assert torch.equal(
        batches.resident_feed(training, torch.device("cpu"))(chosen), batches.feed(training)(chosen)
    )


def test_gathering_reads_nothing_back():
    training = replace(read_only_training(2), device="meta")
    for windows in (batches.resident_feed(training, torch.device("meta")), batches.feed(training)):
        batch = windows(np.arange(5))
        assert (batch.is_meta, batch.shape, batch.dtype) == (True, (5, 8, 2), torch.float32)


def test_memory_that_runs_out_in_training(monkeypatch):
    monkeypatch.setattr(DETECTORS["beatgan"], "train_step", run_out_of_memory)
    with pytest.raises(PlantwatchError, match=r"out of memory while training.*batch_size \(now 8\).*cpu"):
        fit()


def test_memory_that_runs_out_later(monkeypatch):
    monitor = fit("tadgan", score="critic")
    detector = monitor.scorer.detector
    monkeypatch.setattr(detector, "to_batch", run_out_of_memory)
    monkeypatch.setattr(detector.network, "to", run_out_of_memory)
    for use in (monitor.inspect, monitor.look_back, lambda _: detector.residuals(NORMAL.to_numpy())):
        with pytest.raises(PlantwatchError, match="out of memory while scoring"):
            use(NORMAL)
    with pytest.raises(PlantwatchError, match="out of memory while loading"):
        detector.move_to("cuda")


@pytest.mark.parametrize("name", WITHOUT_RECURRENCE)
def test_mixed_precision_leaves_float32_weights_that_load_on_a_cpu(name, tmp_path):
    monitor = fit(name, mixed_precision=True)
    learnt = monitor.scorer.detector.tensors().values()
    assert {tensor.dtype.name for tensor in learnt} <= {"float32", "int64"}
    monitor.save(tmp_path / "monitor")
    scores = monitor.score(NORMAL[:60])
    assert np.isfinite(scores["score"].iloc[-1])
    assert_same_scores(Monitor.load(tmp_path / "monitor").score(NORMAL[:60]), scores)


@pytest.mark.parametrize("loss", ["mse", "soft_dtw"])
def test_mixed_precision_trains_to_within_five_percent(loss):
    def errors(mixed):
        monitor = fit(steps=20, reconstruction_loss=loss, mixed_precision=mixed)
        return monitor.residuals(NORMAL).std().to_numpy()

    mixed, plain = errors(True), errors(False)
    assert (mixed != plain).any()
    np.testing.assert_allclose(mixed, plain, rtol=0.05)


def test_recurrent_networks_stay_in_float32():
    with pytest.warns(PlantwatchWarning, match="mixed_precision is ignored"):
        asked = fit("lstm", mixed_precision=True)
    assert asked.score(NORMAL).equals(fit("lstm").score(NORMAL))


def test_scoring_ignores_a_callers_autocast():
    monitor = fit()
    plain = monitor.score(NORMAL)
    with torch.autocast("cpu", torch.bfloat16):
        assert monitor.score(NORMAL).equals(plain)


def test_tf32_is_off_while_scoring_and_then_as_it_was(request):
    backends = torch.backends
    backends.cuda.matmul.allow_tf32 = True
    request.addfinalizer(lambda: setattr(backends.cuda.matmul, "allow_tf32", False))
    kinds = [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn]
    with full_precision(torch.device("cuda")):
        with backends.cudnn.flags(enabled=False):  # as the latent search does
            pass
        assert "tf32" not in [kind.fp32_precision for kind in kinds]
    assert [kind.fp32_precision for kind in kinds] == ["tf32"] * 3
    assert backends.cudnn.allow_tf32 and backends.cuda.matmul.allow_tf32

"""GPUs that torch lists but cannot use, and cuDNN's switches. All is simulated: no GPU runs here."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import torch

from plantwatch.models import Monitor, PlantwatchError
from tests.plants import small_plant

NORMAL = small_plant(300)


def fit(name="autoencoder", device="cpu", **settings):
    return Monitor.fit(NORMAL, name, preset="quick", settings={"steps": 2} | settings, device=device)


@pytest.fixture
def old_driver(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    for name in ("get_rng_state", "set_rng_state", "set_device"):
        monkeypatch.setattr(torch.cuda, name, refuse)


@pytest.mark.parametrize("device", ["cpu", "auto"])
def test_an_unusable_gpu_is_not_touched(old_driver, device):
    before = torch.get_rng_state()
    assert np.isfinite(fit(device=device).score(NORMAL)["score"].iloc[-1])
    assert torch.equal(torch.get_rng_state(), before)


def test_asking_for_an_unusable_gpu_is_a_clear_error(old_driver):
    with pytest.raises(PlantwatchError, match="Update the NVIDIA driver"):
        fit(device="cuda:1")


@pytest.mark.parametrize("device", ["cpu", "auto"])
def test_a_dask_worker_does_not_touch_it_either(old_driver, device):
    from plantwatch.flows.runtime.dask_cluster import on_worker

    with on_worker(device):
        assert fit(device=device).sensors == tuple(NORMAL)


def test_training_on_one_gpu_seeds_that_one_and_makes_cudnn_deterministic(monkeypatch):
    from plantwatch.models.detectors.neural.determinism import seeded

    touched, cudnn, chosen = [], torch.backends.cudnn, torch.device("cuda:1")
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: touched.append(device))
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda _, device: touched.append(device))
    monkeypatch.setattr(torch.cuda, "device", lambda device: nullcontext(touched.append(device)))
    monkeypatch.setattr(torch.cuda, "manual_seed", touched.append)
    monkeypatch.setattr(cudnn, "benchmark", True)
    with seeded(7, chosen):
        assert (cudnn.deterministic, cudnn.benchmark) == (True, False)
    assert (cudnn.deterministic, cudnn.benchmark) == (False, True)
    assert touched == [chosen, chosen, 7, chosen]


def test_the_latent_search_works_after_a_notebook_has_set_cudnns_precision(request):
    conv = torch.backends.cudnn.conv
    request.addfinalizer(partial(setattr, conv, "fp32_precision", conv.fp32_precision))
    conv.fp32_precision = "ieee"
    assert np.isfinite(fit("madgan", search_steps=1).score(NORMAL[:60])["score"].iloc[-1])
    assert torch.backends.cudnn.enabled

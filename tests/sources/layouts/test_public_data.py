"""The layouts on the published files."""

import tarfile

import numpy as np
import pytest

from plantwatch.models.core.arrays import episodes
from plantwatch.sources.layouts import companions, nab, smap_msl, smd
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings

pytestmark = pytest.mark.slow


def read(layout, path):
    further = companions(layout, [path]) if path.is_file() else []
    return load([path, *further], IngestSettings(layout=layout))


def unpack(archive, folder, *words):
    with tarfile.open(archive) as packed:
        for member in packed:
            if any(word in member.name for word in words):
                packed.extract(member, folder, filter="data")


def test_tep(public_data):
    loaded = read("tep", public_data / "tep")
    assert loaded.history.readings.shape == (500 + 22 * 960, 52)
    assert loaded.splits == {"calibration": 500, "validation": 1220, "test": 1460}
    assert loaded.history.labels.sum() == 21 * 800
    means = [run.mean() for run in loaded.history.recordings()[:2]]
    assert means[0].to_numpy() == pytest.approx(means[1].to_numpy(), rel=0.1)


def test_every_nab_series_has_all_its_windows(public_data):
    windows = nab.read_windows(public_data / "nab/labels/combined_windows.json")
    assert len(windows) == 58
    for series, expected in windows.items():
        table = nab.read_series(public_data / "nab/data" / series)
        assert list(table.readings) == ["value"], series
        assert len(episodes(table.labels.to_numpy() == 1)) == len(expected), series


def test_smap(public_data, tmp_path):
    unpack(public_data / "smap_msl.tar.xz", tmp_path, "P-2.", "labeled")
    loaded = read("smap", tmp_path / "smap_msl/train/P-2.npy")
    labels = loaded.history.labels[loaded.splits["test"] :]
    assert (len(labels), *np.flatnonzero(labels)[[0, -1]]) == (8209, 5300, 6575)
    channels = smap_msl.read_channels(tmp_path / "smap_msl/labeled_anomalies.csv")
    assert len(channels) == 81
    assert "T-10" not in channels


def test_smd(public_data, tmp_path):
    unpack(public_data / "smd.tar.xz", tmp_path, "machine-1-6")
    loaded = read("smd", tmp_path / "smd/test/machine-1-6.txt")
    cause = smd.read_causes(tmp_path / "smd/interpretation_label/machine-1-6.txt")[0]
    assert len(loaded.history.sensors) == 38
    assert loaded.history.labels.argmax() == loaded.splits["test"] + cause.start


def test_mocap(public_data):
    history = read("mocap", public_data / "mocap").history
    assert np.bincount(history.labels).tolist() == [6616, 1608 + 2085]
    assert len(history.recordings()) == 27

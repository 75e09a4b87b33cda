"""Programs written against the manual of release c0439ae. Add to these calls, but never change one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

from plantwatch.models import DETECTORS, Monitor, PlantwatchError, PlantwatchWarning, overlap, published
from plantwatch.sources.layouts import ecg, itrust, mocap, nab, smap_msl, smd, tep, ucr, yahoo
from plantwatch.sources.simulated import processes, stages
from plantwatch.sources.simulated.water import simulate_plant
from tests.plants import assert_same_scores, small_plant

SAMPLES = Path(__file__).parents[1] / "formats"
SENSORS = ["flow", "level", "pressure", "temperature"]
NAMES = (
    "cusum arima pca lstm autoencoder beatgan beatgan_rnn tadgan t2ivae marugan tdad stdad madgan tanogan "
    "crosscheck nearest"
)

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")


@pytest.fixture(scope="module")
def monitor():
    return Monitor.fit(small_plant(), "pca", 0.02, "quick", 0)


@pytest.fixture
def frame():
    readings = small_plant(100, seed=1, start="2025-02-01")
    readings.iloc[60:70, 0] += 15
    return readings


def test_detectors_maps_names_to_classes():
    assert set(NAMES.split()) <= set(DETECTORS)
    assert all(isinstance(DETECTORS[name], type) for name in NAMES.split())


def test_fit_takes_every_argument(frame):
    told = []
    monitor = Monitor.fit(
        normal=[small_plant(400), small_plant(400, seed=2, start="2025-01-10")],
        detector="autoencoder",
        fpr=0.02,
        preset="quick",
        seed=1,
        settings={"steps": 4, "window": 8, "score": "smoothed"},
        prepare={
            "denoise": "mean",
            "denoise_rows": 3,
            "detrend": "highpass",
            "detrend_rows": 100,
            "recentre": False,
            "noise_floor": {"flow": 0.1},
        },
        chart={"memory": 3, "changed_after": "1d"},
        alarm={
            "min_duration": "20min",
            "hold_off": 2,
            "calibrate_on": "validation",
            "margin": 1,
            "threshold": "k_sigma",
            "sigmas": 4,
            "top": 0.1,
        },
        calibration=0.3,
        validation=small_plant(200, seed=3, start="2025-01-20"),
        device="cpu",
        max_gap=5,
        beat=None,
        progress=lambda done, total, losses: told.append((done, total, dict(losses))),
    )
    assert told[-1][:2] == (4, 4)
    assert told[-1][2]
    assert monitor.look_back(frame=frame).index.equals(frame.index)
    assert monitor.latents(frame=frame).iloc[-1].notna().all()


def test_fit_takes_beats_without_times():
    waves = pd.DataFrame({"MLII": processes.sine_waves(60, ticks=16).ravel()})
    scores = Monitor.fit(waves, preset="quick", beat=16).score(waves[:64])
    assert scores["score"].iloc[15::16].notna().all()


@pytest.mark.parametrize(
    "options",
    [
        *({"prepare": {"denoise": kind}} for kind in ("none", "mean", "median", "lowpass")),
        *({"prepare": {"detrend": kind}} for kind in ("none", "highpass", "linear", "difference")),
        *(
            {"alarm": {"threshold": rule}}
            for rule in ("fixed_rate", "pot", "k_sigma", "pot_published", "windowed", "pruned", "top")
        ),
        {"alarm": {"calibrate_on": "calibration"}},
        {"detector": "nearest", "settings": {"score": "distance"}},
        {"settings": {"inputs": "components", "input_components": 3}},
        {"settings": {"inputs": "lstm_residuals", "input_lstm": {"steps": 2}}},
        {"preset": "cpu"},
        {"preset": "paper"},
    ],
    ids=str,
)
def test_fit_takes_every_choice(options, frame):
    monitor = Monitor.fit(small_plant(), **{"preset": "quick", **options})
    assert np.isfinite(monitor.score(frame)["score"].iloc[-1])


def test_properties(monitor):
    assert monitor.detector == "pca"
    assert monitor.sensors == tuple(SENSORS)
    assert {0.1, 0.05, 0.01, 0.02} <= set(monitor.thresholds)
    assert monitor.threshold == monitor.thresholds[0.02]


def test_scores_and_explanations(monitor, frame):
    scores = monitor.score(frame=frame)
    assert list(scores)[:2] == ["score", "alarm"]
    assert scores.index.equals(frame.index)
    assert scores["alarm"].dtype == bool
    assert scores["alarm"].iloc[62:70].all()
    assert_same_scores(monitor.score(frame[SENSORS[::-1]]), scores)
    assert_same_scores(monitor.score(frame.reset_index()), scores)

    shares, residuals = monitor.explain(frame=frame), monitor.residuals(frame=frame)
    assert list(shares) == list(residuals) == SENSORS
    np.testing.assert_allclose(shares.iloc[20:].sum(axis=1), 1)
    causes = monitor.top_sensors(frame=frame, count=2)
    assert (len(causes), causes.index[0]) == (2, "flow")


def test_a_stream(monitor, frame):
    stream = monitor.stream()
    assert_same_scores(
        pd.concat([stream.push(rows=frame[:40]), stream.push(frame[40:])]), monitor.score(frame)
    )


def test_save_and_load(monitor, frame, tmp_path):
    monitor.save(folder=str(tmp_path / "monitor"))
    assert json.loads((tmp_path / "monitor" / "monitor.json").read_text())["format"] >= 2
    assert (tmp_path / "monitor" / "tensors.safetensors").is_file()
    loaded = Monitor.load(folder=tmp_path / "monitor", device="cpu")
    assert isinstance(loaded.fingerprint, str)
    assert loaded.fingerprint == monitor.fingerprint
    assert_same_scores(loaded.score(frame), monitor.score(frame))


def inspection(detector):
    readings = pd.read_csv(SAMPLES / "monitor-1" / "readings.csv", index_col="time", parse_dates=True)
    return Monitor.load(SAMPLES / "monitor-1" / detector).inspect(frame=readings)


def test_the_fields_of_an_inspection():
    seen = inspection("beatgan")
    np.testing.assert_allclose(seen.residuals, seen.readings - seen.reconstruction)
    assert seen.latent.ndim == 1
    assert (seen.attention, seen.images) == (None, None)
    assert inspection("tdad").attention.ndim == inspection("stdad").attention.ndim == 4
    assert inspection("t2ivae").images.shape[1] == 2


def test_errors_and_warnings(monitor, frame):
    with pytest.raises(PlantwatchError):
        Monitor.fit(frame, detector="absent")
    with pytest.raises(PlantwatchError):
        monitor.look_back(frame)
    with pytest.warns(PlantwatchWarning):
        monitor.score(frame.drop(columns="level"))


def test_the_name_that_saved_mlflow_models_import():
    from plantwatch.models.monitor import Monitor as Imported

    assert Imported is Monitor


def test_published_rules():
    scores = np.random.default_rng(0).random(600)
    scores[300:303] = 50
    for flags in (
        published.windowed(scores=scores, sigmas=4, window=1 / 3, step=1 / 30, padding=0, least_drop=0.13),
        published.pruned(scores=scores, sigmas=2, least_drop=0.1, peak_sigmas=4, peak_share=0.95),
        published.top(scores=scores, share=0.005),
    ):
        assert np.flatnonzero(flags).tolist() == [300, 301, 302]


def test_overlap():
    alarm, truth = np.array([[1, 0, 1, 0, 0, 0], [1, 1, 0, 0, 1, 0]], dtype=bool)
    counts = overlap.overlap_counts(alarm=alarm, truth=truth, recording=np.zeros(6, dtype=int))
    assert (counts.true_positives, counts.false_positives, counts.false_negatives, counts.f1) == (
        1,
        1,
        1,
        0.5,
    )
    both = [counts, overlap.OverlapCounts(true_positives=1, false_positives=0, false_negatives=0)]
    assert overlap.pooled_f1(counts=both) == pytest.approx(2 / 3)
    assert overlap.mean_f1(counts=both) == pytest.approx(0.75)


def test_the_water_plant():
    readings, log = simulate_plant(days=2, first_day=41, seed=0, incidents=True, changed_from=None)
    assert (len(readings), readings.index[0]) == (288, pd.Timestamp("2025-02-11"))
    assert {"P101_RUN", "FT101", "ZT201", "LT301", "PT401"} <= set(readings)
    assert list(log)[:3] == ["start", "end", "note"]
    assert len(log)
    assert simulate_plant(2, seed=1, incidents=False, changed_from=1)[1].empty


@pytest.mark.parametrize("name", ["ar", "ma", "arma", "multistage", "sine", "swapped"])
def test_a_process(name):
    readings, labels = processes.PROCESSES[name](rows=1000, size=0.5, seed=1)
    assert len(readings) == len(labels) == 1000
    assert set(labels) == {0, 1}


def test_the_functions_beneath_the_processes():
    assert processes.arma(constants=np.zeros(50), phi=0.5, psi=0.5, seed=1).shape == (50,)
    readings = stages.multistage(intercepts=np.ones(50), seed=1)
    assert readings.shape == (50, 21)
    assert stages.deviance_residuals(readings=readings).shape == (49, 15)
    waves = processes.sine_waves(
        count=3,
        amplitudes=processes.AMPLITUDES["high"],
        frequencies=processes.FREQUENCIES["low"],
        ticks=40,
        seed=1,
    )
    assert waves.shape == (3, 40)
    swapped, labels = processes.swap_rows(readings=small_plant(240), share=0.2, window=12, moved=0.5, seed=1)
    assert (len(swapped), labels.sum()) == (240, 48)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, list):
            path.write_text("\n".join([*content, ""]))
        elif path.suffix == ".npy":
            np.save(path, content)
        else:
            np.savetxt(path, content, delimiter="," if path.suffix == ".txt" else " ")
        return path

    return write


def numbers(*shape):
    return np.random.default_rng(0).random(shape)


def incident_rows(table):
    return np.flatnonzero(table.labels == 1).tolist()


def test_tep(write):
    table = tep.read_run(path=write("d01_te.dat", numbers(162, 52)))
    assert (table.readings.columns[0], incident_rows(table)) == ("XMEAS_1", [160, 161])


def test_nab(write):
    times = pd.date_range("2014-04-01", periods=20, freq="5min")
    series = write("real/a.csv", ["timestamp,value", *(f"{time},{time.minute}.5" for time in times)])
    windows = write("windows.json", [json.dumps({"real/a.csv": [[str(times[5]), str(times[6])]]})])
    assert list(nab.read_windows(path=windows)) == ["real/a.csv"]
    assert incident_rows(nab.read_series(path=series, windows=windows, settings=None)) == [5, 6]


def test_smap_msl(write):
    labels = write("labeled_anomalies.csv", ["chan_id,spacecraft,anomaly_sequences", 'P-1,SMAP,"[[5, 6]]"'])
    channel = smap_msl.read_channels(path=labels)["P-1"]
    assert (channel.spacecraft, channel.anomalies) == ("SMAP", [(5, 6)])
    table = smap_msl.read_channel(path=write("test/P-1.npy", numbers(20, 2)), anomalies=labels, commands=True)
    assert (list(table.readings), incident_rows(table)) == (["signal", "command_1"], [5, 6])


def test_smd(write):
    labels = write("test_label/machine-1-1.txt", ["0", "1", "1", "0"])
    table = smd.read_machine(path=write("test/machine-1-1.txt", numbers(4, 38)), labels=labels)
    assert incident_rows(table) == [1, 2]
    (cause,) = smd.read_causes(path=write("causes.txt", ["1-3:2,38"]))
    assert (cause.start, cause.end, cause.sensors) == (1, 3, ("metric_2", "metric_38"))


def test_mocap(write):
    table = mocap.read_motion(path=write("run/1.amc.4d", numbers(3, 4)))
    assert (table.readings.columns[0], incident_rows(table)) == ("limb_1", [0, 1, 2])


def test_ecg(tmp_path):
    signal = np.sin(np.arange(1080) / 10)[:, None]
    wfdb.wrsamp("100", 360, ["mV"], ["MLII"], signal, fmt=["212"], write_dir=str(tmp_path))
    wfdb.wrann("100", "atr", np.array([360, 720]), ["N", "V"], write_dir=str(tmp_path))
    beats = ecg.read_beats(record=tmp_path / "100", lead="MLII")
    assert beats.values.shape == (2, 320)
    assert (beats.labels.tolist(), beats.peaks.tolist(), beats.symbols) == ([0, 1], [1, 2], ["N", "V"])


def test_ucr(write):
    table, training_rows = ucr.read_series(path=write("1_UCR_Anomaly_a_20_31_32.txt", numbers(50)))
    assert (training_rows, incident_rows(table)) == (20, [30, 31])


def test_yahoo(write):
    lines = ["timestamp,value,is_anomaly", *(f"{row + 1},{row % 7}.5,{int(row == 9)}" for row in range(30))]
    table = yahoo.read_series(path=write("real_1.csv", lines), settings=None)
    assert (list(table.readings), incident_rows(table)) == (["value"], [9])


def test_itrust(write):
    rows = [f"28/12/2015 10:00:{row:02} AM,{row}.5,{'Attack' if row == 3 else 'Normal'}" for row in range(20)]
    swat = itrust.read_swat(
        path=write("attack.csv", ["Timestamp,FIT101,Normal/Attack", *rows]), settings=None
    )
    assert (list(swat.readings), incident_rows(swat)) == (["FIT101"], [3])
    rows = [f"{row + 1},10/9/2017,06:00:{row:02}.000 PM,{row % 7}.5" for row in range(20)]
    wadi = itrust.read_wadi(
        path=write("wadi.csv", ["Row,Date,Time,1_AIT_001_PV", *rows]), settings=None, timed=True
    )
    assert wadi.readings.index[0] == pd.Timestamp("2017-10-09 18:00")

import numpy as np
import pytest
import wfdb

from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
from plantwatch.models.timeseries.history import UNKNOWN
from plantwatch.sources.layouts import companions
from plantwatch.sources.layouts.ecg import cut_beats, filtered, read_beats
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings

NOTES = {0.2: "N", 1: "N", 1.5: "+", 2: "L", 3: "V", 3.5: "~", 4: "R", 5: "A", 6: "/", 6.8: "N"}


def pulses(rate=360):
    """Seven seconds with a spike at each beat, on a wandering baseline."""
    seconds = np.arange(7 * rate) / rate
    spikes = sum(np.exp(-(((seconds - at) / 0.015) ** 2)) for at, code in NOTES.items() if code not in "+~")
    return spikes + 2 * np.sin(2 * np.pi * 0.2 * seconds)


def write_record(folder, name, leads=("MLII", "V5"), rate=360):
    """Lead MLII points up, and any other down."""
    signals = np.column_stack([pulses(rate) * (1 if lead == "MLII" else -1) for lead in leads])
    count = len(leads)
    wfdb.wrsamp(name, rate, ["mV"] * count, list(leads), signals, fmt=["212"] * count, write_dir=str(folder))
    samples = np.rint(np.array(list(NOTES)) * rate).astype(int)
    wfdb.wrann(name, "atr", samples, list(NOTES.values()), write_dir=str(folder))
    return folder / name


def read(*paths, **settings):
    return load(paths, IngestSettings(layout="wfdb", **settings)).history


def beats_of(history):
    return history.readings.to_numpy().reshape(-1, 320)


@pytest.mark.parametrize("rate", [360, 250, 1000])
def test_beats_have_their_peak_at_tick_140_and_span_minus_one_to_one(tmp_path, rate):
    beats = read_beats(write_record(tmp_path, "100", rate=rate))
    assert beats.values.argmax(axis=1).tolist() == [140] * 6
    assert set(beats.values.min(axis=1)) == {-1}
    assert set(beats.values.max(axis=1)) == {1}
    assert beats.peaks.tolist() == [1, 2, 3, 4, 5, 6]
    assert beats.symbols == list("NLVRA/")


def test_each_beat_is_a_recording_with_one_label(tmp_path):
    write_record(tmp_path, "100")
    write_record(tmp_path, "114", leads=("V5", "MLII"))
    history = read(tmp_path)
    assert (history.beat, history.sensors, history.readings.index.name) == (320, ["MLII"], "time")
    assert beats_of(history).argmax(axis=1).tolist() == [140] * 12
    assert history.recording.tolist() == np.repeat(range(12), 320).tolist()
    assert history.labels.tolist() == np.repeat([0, 0, 1, 0, 1, 1] * 2, 320).tolist()
    assert history.marks.record[history.scored_rows].tolist() == ["100"] * 6 + ["114"] * 6
    assert history.marks.peak[history.scored_rows].tolist() == [1, 2, 3, 4, 5, 6] * 2


def test_a_record_without_the_lead_is_left_out(tmp_path):
    write_record(tmp_path, "100")
    write_record(tmp_path, "102", leads=("V5", "V2"))
    with pytest.warns(PlantwatchWarning, match="102.*no lead MLII"):
        assert set(read(tmp_path).marks.record) == {"100"}


def test_other_databases_use_their_commonest_lead_or_the_one_named(tmp_path):
    write_record(tmp_path, "a", leads=("V1", "V2"))
    write_record(tmp_path, "b", leads=("V2", "V3"))
    with pytest.warns(PlantwatchWarning, match="V2 is used"):
        assert read(tmp_path).sensors == ["V2"]
    assert read(tmp_path / "b.hea", keep_columns="V3").sensors == ["V3"]
    with pytest.raises(PlantwatchError, match="Choose from: V1, V2, V3"):
        read(tmp_path, keep_columns="V9")


@pytest.mark.parametrize(("hertz", "gain"), [(0, 0), (0.3, 0), (10, 1), (30, 1), (60, 0)])
def test_the_filter_passes_its_band_without_delay(hertz, gain):
    wave = np.cos(2 * np.pi * hertz * np.arange(3600) / 360)
    assert filtered(wave, 360)[500:-500] == pytest.approx(gain * wave[500:-500], abs=0.06)


def test_a_missing_sample_costs_one_beat_and_a_flat_lead_gives_zeros():
    lead, peaks = pulses(), np.array([360, 720, 1080])
    lead[700] = np.nan
    beats, whole = cut_beats(lead, 360, peaks)
    assert whole.tolist() == [True, False, True]
    assert np.isfinite(beats).all()
    assert not cut_beats(np.full(2000, 3.0), 360, peaks)[0].any()


def test_without_annotations_beats_are_found_and_unlabelled(tmp_path):
    write_record(tmp_path, "100").with_suffix(".atr").unlink()
    with pytest.warns(PlantwatchWarning, match="no labels"):
        history = read(tmp_path)
    assert history.marks.peak[history.scored_rows].tolist() == pytest.approx([1, 2, 3, 4, 5, 6], abs=0.01)
    assert set(history.labels) == {UNKNOWN}


@pytest.mark.parametrize("given", ["100", "100.hea", "100.dat", "100.atr"])
def test_any_part_of_a_record_brings_the_rest(tmp_path, given):
    write_record(tmp_path, "100")
    write_record(tmp_path, "101")
    further = {file.name for file in companions("wfdb", [tmp_path / given])}
    assert further == {"100.hea", "100.dat", "100.atr"} - {given}


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        (".hea", None, "no such file"),
        (".dat", None, "no such file"),
        (".hea", b"not a header", "damaged"),
        (".dat", b"\0" * 30, "cut short"),
        (".atr", b"\0\0\0", "damaged"),
    ],
)
def test_a_missing_or_damaged_part_is_named(tmp_path, suffix, content, cause):
    file = write_record(tmp_path, "100").with_suffix(suffix)
    if content is None:
        file.unlink()
    else:
        file.write_bytes(content)
    with pytest.raises(PlantwatchError, match=f"100{suffix}: .*{cause}"):
        read(tmp_path)


@pytest.mark.slow
def test_the_real_sample(public_data):
    folder = public_data / "mitdb-sample"
    history = read(folder)
    marks, beats = history.marks[history.scored_rows], beats_of(history)
    # PhysioNet's tables count 2,273, 1,879 and 2,955 beats. Those at a record's ends are not whole.
    assert marks.groupby("record").size().tolist() == pytest.approx([2273, 1879, 2955], abs=3)
    assert marks.groupby("record").label.sum().tolist() == pytest.approx([34, 59, 1369], abs=2)
    assert np.median(beats[marks.label == 0].argmax(axis=1)) == pytest.approx(140, abs=1)
    assert np.array_equal(beats[marks.record == "114"], read_beats(folder / "114", "MLII").values)
    second = wfdb.rdrecord(str(folder / "114")).p_signal[:, 1]
    peaks = np.rint(marks.peak[marks.record == "114"].to_numpy() * 360).astype(int)
    assert np.array_equal(beats[marks.record == "114"], cut_beats(second, 360, peaks)[0])


def test_a_record_with_several_samples_a_frame_is_read_at_its_full_rate(tmp_path):
    signals = {"e_p_signal": [pulses(), pulses(60)], "samps_per_frame": [6, 1], "fmt": ["16", "16"]}
    wfdb.wrsamp("framed", 60, ["mV"] * 2, ["MLII", "slow"], write_dir=str(tmp_path), **signals)
    frames = np.rint(np.array(list(NOTES)) * 60).astype(int)
    wfdb.wrann("framed", "atr", frames, list(NOTES.values()), write_dir=str(tmp_path))
    framed, plain = read_beats(tmp_path / "framed"), read_beats(write_record(tmp_path, "plain"))
    assert framed.peaks.tolist() == plain.peaks.tolist()
    np.testing.assert_allclose(framed.values, plain.values, atol=0.01)
    with pytest.raises(PlantwatchError, match="lead slow is sampled at 60 Hz"):
        read_beats(tmp_path / "framed", "slow")

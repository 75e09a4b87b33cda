"""Each layout on small look-alikes, read as the pipeline reads them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import UNKNOWN
from plantwatch.sources.layouts import LAYOUTS, companions, smd
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings

RNG = np.random.default_rng(0)


def read(layout, *paths, **settings):
    return load(paths, IngestSettings(layout=layout, **settings))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        np.savetxt(path, content, delimiter="," if path.stem.startswith("machine") else "  ")
    return path


def as_project(layout, files, raw):
    for file in [*files, *companions(layout, files)]:
        (raw / file.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(file, raw / file.parent.name)
    return read(layout, raw)


def incident_rows(loaded):
    return np.flatnonzero(loaded.history.labels == 1).tolist()


@pytest.fixture
def tep(tmp_path):
    write(tmp_path / "tep/d00.dat", np.arange(52.0)[:, None] + np.zeros(60))
    for name, rows in {"d00_te": 80, "d01": 30, "d01_te": 170, "d02_te": 165}.items():
        write(tmp_path / f"tep/{name}.dat", RNG.random((rows, 52)))
    return tmp_path / "tep"


def test_tep_fits_calibrates_and_tests_on_its_own_runs(tep):
    loaded = read("tep", tep)
    assert loaded.history.readings.iloc[0].tolist() == list(range(52))
    assert loaded.splits == {"calibration": 60, "validation": 120, "test": 140}
    assert incident_rows(loaded) == [*range(300, 310), *range(470, 475)]
    assert loaded.history.recording[-1] == 3


def test_a_tep_run_is_read_alone_and_brings_the_healthy_runs_to_a_project(tep, tmp_path):
    assert incident_rows(read("tep", tep / "d01.dat")) == list(range(30))
    assert read("tep", tep / "d01_te.dat").splits == {}
    assert len(as_project("tep", [tep / "d01_te.dat"], tmp_path / "raw").history) == 60 + 80 + 170


def test_sensors_can_be_left_out(tep):
    assert len(read("tep", tep, ignore_columns="xmv_*").history.sensors) == 41


@pytest.fixture
def nab(tmp_path):
    times = pd.date_range("2014-04-01", periods=20, freq="5min")
    rows = [f"{time},{RNG.random():.3f}" for time in times]
    for name in ("a", "b"):
        write(tmp_path / f"nab/data/real/{name}.csv", "\n".join(["timestamp,value", rows[0], *rows, ""]))
    windows = {"real/a.csv": [[f"{times[5]}.000000", f"{times[7]}.000000"]], "real/b.csv": []}
    write(tmp_path / "nab/labels/combined_windows.json", json.dumps(windows))
    return tmp_path / "nab"


def test_nab_finds_its_windows_in_place_and_in_a_project(nab, tmp_path, monkeypatch):
    series = nab / "data/real/a.csv"
    assert incident_rows(as_project("nab", [series], tmp_path / "raw")) == [5, 6, 7]
    assert incident_rows(read("nab", series, time_zone="Europe/Berlin")) == [5, 6, 7]
    monkeypatch.chdir(series.parent)
    loaded = read("nab", "a.csv")
    assert (len(loaded.history), incident_rows(loaded)) == (20, [5, 6, 7])


def test_nab_without_windows_is_unlabelled_and_with_damaged_ones_is_refused(nab):
    windows = write(nab / "labels/combined_windows.json", "[1")
    with pytest.raises(PlantwatchError, match=r"combined_windows\.json: holds no pairs"):
        read("nab", nab / "data/real/a.csv")
    windows.unlink()
    assert set(read("nab", nab / "data/real/a.csv").history.labels) == {UNKNOWN}


@pytest.fixture
def spacecraft(tmp_path):
    for channel in ("P-2", "T-10"):
        write(tmp_path / f"nasa/train/{channel}.npy", RNG.random((30, 4)))
        write(tmp_path / f"nasa/test/{channel}.npy", RNG.random((20, 4)))
    lines = ["chan_id,spacecraft,anomaly_sequences", 'P-2,SMAP,"[[5, 7]]"', 'P-2,SMAP,"[[4, 6], [15, 15]]"']
    write(tmp_path / "nasa/labeled_anomalies.csv", "\n".join(lines))
    return tmp_path / "nasa"


@pytest.mark.parametrize("given", ["train", "test"])
def test_a_channel_brings_its_twin_and_both_its_lines_of_labels(spacecraft, tmp_path, given):
    loaded = as_project("smap_msl", [spacecraft / given / "P-2.npy"], tmp_path / "raw")
    assert loaded.splits == {"test": 30}
    assert incident_rows(loaded) == [34, 35, 36, 37, 45]
    assert np.array_equal(loaded.history.readings[30:], np.load(spacecraft / "test/P-2.npy")[:, :1])


def test_commands_are_kept_on_request_and_an_unlisted_channel_has_no_labels(spacecraft):
    loaded = read("msl", spacecraft / "test/T-10.npy", keep_columns="command_*")
    assert loaded.history.sensors == ["signal", "command_1", "command_2", "command_3"]
    assert set(loaded.history.labels) == {UNKNOWN}
    assert "does not list the channel T-10" in loaded.warnings[0]


@pytest.fixture
def servers(tmp_path):
    for name in ("machine-1-1.txt", "machine-1-2.txt"):
        write(tmp_path / "smd/train" / name, RNG.random((30, 38)))
        write(tmp_path / "smd/test" / name, RNG.random((5, 38)))
        write(tmp_path / "smd/test_label" / name, "0\n1\n1\n0\n0\n")
        write(tmp_path / "smd/interpretation_label" / name, "1-3:2,38\n")
    return tmp_path / "smd"


def test_a_machine_brings_its_test_file_and_labels(servers, tmp_path):
    loaded = as_project("smd", [servers / "train/machine-1-1.txt"], tmp_path / "raw")
    assert (loaded.splits, incident_rows(loaded)) == ({"test": 30}, [31, 32])
    assert incident_rows(read("smd", servers / "test/machine-1-1.txt")) == [1, 2]
    (cause,) = smd.read_causes(servers / "interpretation_label/machine-1-1.txt")
    assert cause.sensors == (loaded.history.sensors[1], loaded.history.sensors[-1])


def test_labels_of_another_length_are_refused(servers):
    write(servers / "test_label/machine-1-1.txt", "0\n1\n")
    with pytest.raises(PlantwatchError, match="each of the 5 rows"):
        read("smd", servers / "test/machine-1-1.txt")


def test_several_series_are_refused_with_one_to_pass(nab, spacecraft, servers, tmp_path):
    for name in ("a_1_2_2.txt", "b_1_2_2.txt", "real_1.csv", "real_2.csv"):
        write(tmp_path / "loose" / name, "1\n2\n")
    folders = {
        "nab": nab,
        "smap": spacecraft,
        "smd": servers,
        "ucr": tmp_path / "loose",
        "yahoo": tmp_path / "loose",
    }
    for layout, folder in folders.items():
        with pytest.raises(PlantwatchError, match=r"2 independent .* Give one alone, such as"):
            read(layout, folder)


def test_motion_is_tested_on_the_last_walks_and_all_else(tmp_path):
    for name in ("other/9", "run/8", *(f"walk/{take}" for take in range(5))):
        write(tmp_path / f"{name}.amc.4d", RNG.random((10, 4)))
    write(tmp_path / "TERMS.txt", "Free for research.")
    loaded = read("mocap", tmp_path)
    assert (loaded.splits, incident_rows(loaded)) == ({"test": 40}, list(range(50, 70)))


@pytest.mark.parametrize("between", ["\n", "   "])
def test_ucr_takes_its_split_and_anomaly_from_the_name(tmp_path, between):
    text = between.join(f"  {value:.7e}" for value in range(1, 51))
    loaded = read("ucr", write(tmp_path / "136_UCR_Anomaly_Bleeding17_20_31_33.txt", text))
    assert loaded.splits == {"test": 20}
    assert loaded.history.readings.value[incident_rows(loaded)].tolist() == [31, 32, 33]


@pytest.mark.parametrize(
    ("layout", "name", "text", "cause"),
    [
        ("ucr", "a_20_31_33.txt", "1\n2\n", "does not fit the file's 2 values"),
        ("ucr", "a_1_2_2.txt", "1\n\nx\n", "line 3: 'x' is not all numbers"),
        ("ucr", "a_1_2_2.txt", "", "empty"),
        ("tep", "d01_te.dat", "1 2 3\n1 2\n", "line 2: has 2 values"),
        ("tep", "d01_te.dat", "1 2 3\n", "3 columns where this layout has 52"),
        ("smap", "P-1.npy", "1 2 3\n", "cannot be read as a NumPy array"),
        ("yahoo", "real_1.csv", "a,b\n1.5,2.5\n3.5,1.5\n", "no column 'value'"),
        ("nab", "a.csv", "a,b\n1.5,2.5\n3.5,1.5\n", "no timestamp column"),
    ],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, layout, name, text, cause):
    with pytest.raises(PlantwatchError, match=f"{name}.*{cause}"):
        read(layout, write(tmp_path / name, text))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_says_what_it_takes(tmp_path, layout):
    with pytest.raises(PlantwatchError, match=r"notes\.pdf: this layout takes"):
        read(layout, write(tmp_path / "notes.pdf", "nothing"))
    with pytest.raises(PlantwatchError, match="absent: there is no such file"):
        companions(layout, [tmp_path / "absent"])


def test_a_misspelt_layout_gets_the_nearest():
    with pytest.raises(PlantwatchError, match="Did you mean 'wadi'"):
        companions("wady", [])


@pytest.mark.parametrize(
    ("header", "first", "step", "answers"),
    [
        ("timestamp,value,is_anomaly", 1, 1, ""),
        ("timestamp,value,is_anomaly", 1416726000, 3600, ""),
        ("timestamps,value,anomaly,changepoint,trend,noise,seasonality1", 1416726000, 3600, ",0,2.5,0.1,7.5"),
    ],
)
def test_yahoo_has_one_sensor_and_none_of_the_answers(tmp_path, header, first, step, answers):
    values = RNG.random(30).round(4)
    rows = [f"{first + row * step},{value},{int(row == 9)}{answers}" for row, value in enumerate(values)]
    loaded = read("yahoo", write(tmp_path / "series.csv", "\n".join([header, *rows, ""])))
    assert loaded.history.readings.to_dict("list") == {"value": values.tolist()}
    assert incident_rows(loaded) == [9]
    assert loaded.history.step == (pd.Timedelta(hours=1) if step > 1 else None)
    assert not loaded.warnings


def write_swat(path, times, labels):
    header = [" Timestamp", "FIT101", " LIT101", " MV101", "Normal/Attack"]
    rows = [
        [f" {time:%d/%m/%Y %I:%M:%S %p}", round(RNG.random(), 4), round(500 + RNG.random(), 3), 2, label]
        for time, label in zip(times, labels, strict=True)
    ]
    sheet = pd.DataFrame([[None, "P1", None, None, None], header, *rows])
    (sheet.to_excel if path.suffix == ".xlsx" else sheet.to_csv)(path, header=False, index=False)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_swat_drops_its_start_up_and_tests_on_the_attack_file(tmp_path, suffix):
    times = pd.date_range("2016-01-02 09:00", periods=110, freq="5min")
    write_swat(tmp_path / f"SWaT_Dataset_Normal_v1.{suffix}", times[:100].delete(90), ["Normal"] * 99)
    labels = ["Normal", "Attack", "A ttack"] + ["Normal"] * 7
    write_swat(tmp_path / f"SWaT_Dataset_Attack_v0.{suffix}", times[100:], labels)
    loaded = read("swat", tmp_path)
    assert loaded.history.sensors == ["FIT101", "LIT101", "MV101"]
    assert loaded.history.readings.index.tolist() == times[72:].tolist()
    assert (loaded.splits, incident_rows(loaded)) == ({"test": 28}, [29, 30])
    assert read("swat", tmp_path, step="10min").splits == {"test": 14}


TAGS = ["1_AIT_001_PV", "2_LS_001_AL", "1_MV_001_STATUS"]


def wadi_rows(times, clock):
    return [
        f"{row},{time.month}/{time.day}/{time.year},{time.strftime(clock)},{170 + RNG.random():.3f},,1"
        for row, time in enumerate(times, 1)
    ]


def test_wadi_2017_has_titles_long_tags_and_month_first_dates(tmp_path):
    times = pd.date_range("2017-10-09 17:59:30", periods=50, freq="s")
    header = ",".join(["Row,Date,Time", *(rf"\\WIN-25J4\LOG_DATA\SUTD_WADI\LOG_DATA\{tag}" for tag in TAGS)])
    titles = ["Created: 10/9/2017 6:05:57.359 PM", "Number of rows: 1.2096E+6", "Interval: 1 seconds", ""]
    clock = "%I:%M:%S.000 %p"
    write(tmp_path / "WADI_14days.csv", "\n".join([*titles, header, *wadi_rows(times[:30], clock), ""]))
    write(tmp_path / "WADI_attackdata.csv", "\n".join([header, *wadi_rows(times[30:], clock), ""]))
    loaded = read("wadi", tmp_path)
    assert loaded.history.sensors == ["1_AIT_001_PV", "1_MV_001_STATUS"]
    assert loaded.history.readings.index.tolist() == times.tolist()
    assert loaded.splits == {"test": 30}
    assert loaded.history.labels.tolist() == [0] * 30 + [UNKNOWN] * 20
    assert not loaded.warnings


def test_wadi_2019_has_no_hours_and_minus_one_for_an_attack(tmp_path):
    times = pd.date_range("2017-10-09 17:59:30", periods=50, freq="s")
    header = ",".join(["Row ,Date ,Time", *TAGS])
    write(tmp_path / "WADI_14days_new.csv", "\n".join([header, *wadi_rows(times[:20], "%M:%S.0"), ""]))
    rows = [f"{row},{-1 if place > 9 else 1}" for place, row in enumerate(wadi_rows(times[20:], "%M:%S.0"))]
    head = ["0,1,2,3,4,5,6", f'{header},"Attack LABLE (1:No Attack, -1:Attack)"']
    write(tmp_path / "WADI_attackdataLABLE.csv", "\n".join([*head, *rows, ",,,,,,", ""]))
    loaded = read("wadi", tmp_path)
    assert loaded.history.sensors == ["1_AIT_001_PV", "1_MV_001_STATUS"]
    assert (loaded.splits, incident_rows(loaded)) == ({"test": 20}, list(range(30, 50)))
    assert loaded.history.step is None

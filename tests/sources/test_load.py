import json

import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.load import find_files, load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import columns, hourly, said, save, times

AUTO = IngestSettings()


def folder_of(folder, *texts):
    return [save(folder, text, f"{number}.csv") for number, text in enumerate(texts)]


def day(date, cell=1):
    return "time;a\n" + "".join(f"{date} {hour}:00;{cell}\n" for hour in range(24))


def test_files_are_found_in_natural_order(tmp_path):
    for name in [
        "10.csv",
        "2.csv",
        "b/1.csv",
        ".x/1.csv",
        ".hidden",
        "~$a.xlsx",
        "README.md",
        "LICENSE",
        "incidents.csv",
    ]:
        save(tmp_path, "", name)
    (tmp_path / "b" / "loop").symlink_to(tmp_path)
    found = find_files([tmp_path, tmp_path / "2.csv"])
    assert [path.relative_to(tmp_path).as_posix() for path in found] == ["2.csv", "10.csv", "b/1.csv"]


def test_nothing_to_read(tmp_path):
    with pytest.raises(PlantwatchError, match="no files of readings"):
        load([tmp_path], AUTO)
    with pytest.raises(PlantwatchError, match="absent: there is no such file"):
        load([tmp_path / "absent"], AUTO)


def test_files_that_continue_each_other_join_in_any_order(tmp_path):
    files = folder_of(
        tmp_path, day("2025-03-02", 2), day("2025-03-09", 9), day("2025-03-01"), day("2025-03-01"), ""
    )
    loaded = load(files, AUTO)
    assert columns(loaded.history) == {"a": [1] * 24 + [2] * 24 + [9] * 24}
    assert loaded.history.recording.tolist() == [0] * 48 + [1] * 24
    assert "24 rows repeat" in said(loaded.notes)
    assert [warning.split(":")[0] for warning in loaded.warnings] == [str(files[4])]


def test_conflicts_are_counted_and_the_later_file_wins(tmp_path):
    files = folder_of(tmp_path, hourly("a", 7, 8, "", 9, start="2025-03-01 01:00"), hourly("a", 1, 2, 3, 4))
    loaded = load(files, AUTO)
    assert columns(loaded.history) == {"a": [1, 7, 8, 4, 9]}
    assert "0.csv: overlaps earlier data with 2 conflicting readings of a" in said(loaded.warnings)


@pytest.mark.parametrize(
    "dates", [["01/03/2025", "02/03/2025"], ["03/01/2025", "03/02/2025"], ["03/01/2025", "03/20/2025"]]
)
def test_one_day_files_settle_each_other_s_dates(tmp_path, dates):
    loaded = load(folder_of(tmp_path, *map(day, dates)), AUTO)
    assert times(loaded.history)[0] == "2025-03-01T00:00:00"
    assert (
        times(load([tmp_path / "0.csv"], AUTO, remembered=loaded.decisions).history)[0]
        == "2025-03-01T00:00:00"
    )


def test_files_settle_each_other_s_decimal_mark(tmp_path):
    loaded = load(folder_of(tmp_path, day("2025-03-01", "1.002"), day("2025-03-02", "998,5")), AUTO)
    assert set(loaded.history.readings["a"]) == {1002, 998.5}
    assert loaded.warnings == ()


def test_a_later_file_alone_gives_the_same_rows(tmp_path):
    rows = [f"{n},{n if n % 4 == 0 else ''}" for n in range(24)]
    files = folder_of(tmp_path, hourly("a,b", *rows), hourly("B,A", "5,1", ",2", start="2025-03-02"))
    trained = json.loads(json.dumps(load(files[:1], AUTO).decisions))
    alone = load(files[1:], AUTO, remembered=trained).history.readings
    pd.testing.assert_frame_equal(alone, load(files, AUTO).history.readings[24:], check_like=True)


def test_sensors_added_and_retired_are_named(tmp_path):
    loaded = load(
        folder_of(tmp_path, hourly("a,old", "1,2"), hourly("a,new", "3,4", start="2025-03-01 01:00")), AUTO
    )
    assert columns(loaded.history) == {"a": [1, 3], "old": [2, None], "new": [None, 4]}
    assert "retired, which later files lack: old" in said(loaded.warnings)
    assert "added, which earlier files lack: new" in said(loaded.warnings)


def test_a_retired_sensor_is_no_longer_held(tmp_path):
    early, late = hourly("a,b", "1,5", "1,", "1,", "1,"), hourly("a", 2, start="2025-03-01 04:00")
    assert columns(load(folder_of(tmp_path, early, late), AUTO).history)["b"] == [5, 5, 5, 5, None]


def test_files_side_by_side(tmp_path):
    loaded = load(folder_of(tmp_path, hourly("a", 1, 2), hourly("b", 3, 4)), AUTO)
    assert columns(loaded.history) == {"a": [1, 2], "b": [3, 4]}
    assert loaded.warnings == ()


def test_an_incident_file_replaces_label_columns(tmp_path):
    files = folder_of(tmp_path, hourly("a,label", "1,1", "1,0"), hourly("a", 1, 1, start="2025-03-01 02:00"))
    assert load(files, AUTO).history.labels.tolist() == [1, 0, -999, -999]
    log = save(tmp_path, "start,end\n2025-03-01 01:00,2025-03-01 02:00\n2024-01-01,2024-01-02\n", "log.csv")
    loaded = load([tmp_path], AUTO, log)
    assert loaded.history.labels.tolist() == [0, 1, 1, 0]
    assert "no row of the data lies in 1 of the incidents" in said(loaded.warnings)


def test_files_without_times_are_a_recording_each(tmp_path):
    log = save(tmp_path, "start,end\n1,2\n", "incidents.csv")
    history = load(folder_of(tmp_path, "a,b\n1,2\n3,4\n", "b,a\n6,5\n8,7\n"), AUTO, log).history
    assert columns(history) == {"a": [1, 3, 5, 7], "b": [2, 4, 6, 8]}
    assert history.marks.to_dict("list") == {"recording": [0, 0, 1, 1], "label": [0, 1, 1, 0]}
    assert (history.readings.index.tolist(), history.step) == ([0, 1, 2, 3], None)


@pytest.mark.parametrize(
    ("other", "cause"),
    [("a\n1\n", "1.csv: has no times"), ("time,a\n2025-03-02T00:00Z,1\n", "0.csv: has no time zone")],
)
def test_files_that_cannot_be_merged(tmp_path, other, cause):
    with pytest.raises(PlantwatchError, match=cause):
        load(folder_of(tmp_path, hourly("a", 1), other), AUTO)


@pytest.mark.slow
def test_batadal(public_data):
    folder = public_data / "batadal"
    loaded = load(sorted(folder.glob("BATADAL*.csv")), AUTO, folder / "incidents.csv")
    assert loaded.history.readings.shape == (15_027, 43)
    assert [len(part) for part in loaded.history.recordings()] == [8761, 4177, 2089]
    assert loaded.history.labels.sum() == 899
    assert loaded.warnings == ()


@pytest.mark.slow
def test_skab(public_data):
    history = load([public_data / "skab/data/valve1"], AUTO).history
    assert (len(history.sensors), history.step) == (8, pd.Timedelta("1s"))
    assert set(history.labels) == {0, 1}
    assert "349 rows repeat" in said(load([public_data / "skab/data/other"], AUTO).notes)

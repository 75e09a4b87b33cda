import pytest
from benchmarks import measuring, record, table
from benchmarks.rows import Row, Side
from benchmarks.timing import Timing


def test_a_stored_timing_is_reused_only_while_the_code_is_unchanged(tmp_path, monkeypatch):
    (tmp_path / "pyproject.toml").write_text(
        '[tool.setuptools.package-dir]\n"plantwatch.models" = "models"\n'
    )
    (tmp_path / "models").mkdir()
    seconds, code_hash = iter(range(1, 5)), measuring.code_hash
    monkeypatch.setattr(measuring, "RESULTS", tmp_path / "build")
    monkeypatch.setattr(measuring, "code_hash", lambda: code_hash(tmp_path))
    monkeypatch.setattr(measuring, "measure", lambda side, threads: Timing(next(seconds), 0))
    row, walls = Row("row", "", "", Side("ours"), Side("theirs"), 1, 1), []
    for source in ("x = 1", "x = 1", "x = 2"):
        (tmp_path / "models" / "detector.py").write_text(source)
        walls.append(measuring.runs_of(row, 1, 1, fresh=False)[0].ours.wall)
    assert walls == [1, 1, 3]


def test_a_stopped_measurement_goes_on_from_the_last_side_that_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(measuring, "RESULTS", tmp_path)
    monkeypatch.setattr(measuring, "code_hash", lambda: "same")
    row, seconds = Row("row", "", "", Side("ours"), Side("theirs"), 1, 1), [3, 2, 1]
    monkeypatch.setattr(measuring, "measure", lambda side, threads: Timing(seconds.pop(), 0, side.function))
    with pytest.raises(IndexError):
        measuring.runs_of(row, 1, 3, fresh=False)
    seconds += [6, 5, 4]
    runs = measuring.runs_of(row, 1, 3, fresh=False)
    assert [(run.ours.wall, run.theirs.wall) for run in runs] == [(1, 2), (3, 4), (5, 6)]
    assert {(run.ours.note, run.theirs.note) for run in runs} == {("ours", "theirs")}


def test_the_manual_gives_the_median_and_range_of_each_rows_newest_runs(tmp_path, monkeypatch):
    def runs(threads, *seconds):
        return [measuring.Result(Timing(each, 2 * each), Timing(1, 1), threads, "a, b") for each in seconds]

    monkeypatch.setattr(record, "FILE", tmp_path / "speed.csv")
    record.record("list", runs(2, 7, 7, 7, 7))
    record.record("help", runs(1, 0.25))
    record.record("list", runs(2, 9, 1, 2))
    shown = table.recorded_table()
    assert "| 2× the time (1× to 9×) | 2 s | 3 |" in shown
    assert "| 0.5× the time | 500 ms of processor | 1 |" in shown

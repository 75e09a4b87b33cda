from benchmarks import measuring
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
        walls.append(measuring.result_of(row, 1, fresh=False).ours.wall)
    assert walls == [1, 1, 3]

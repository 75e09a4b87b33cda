import io
import signal
import subprocess
import time

import pandas as pd
import pytest

from plantwatch.models import Monitor
from tests.projects import DAY, eventually, plant_days, plantwatch, run_stages, set_params
from tests.watching import NEW, Running, assert_same_alarms, watched


def test_a_growing_file_gives_detects_alarms_across_restarts(trained):
    set_params(trained, alarm={"min_duration": 2, "hold_off": 2}, gate={"max_fpr": 0.2})
    run_stages(trained)
    gapped = NEW.drop(NEW.index[DAY + 80 : DAY + 84]).drop(NEW.index[2 * DAY + 80 : 2 * DAY + 100])
    lines, events = gapped.to_csv().splitlines(keepends=True), []
    for stop in (2, 50, 74, 75, 80, 80, 225, 2 * DAY + 77, len(lines)):
        (trained / "live.csv").write_text("".join(lines[:stop]))
        events += watched(trained, "live.csv")[0]
    assert_same_alarms(trained, events, "live.csv")
    assert {event["version"] for event in events} == {6}
    assert watched(trained, "live.csv")[0] == []
    assert_same_alarms(trained, watched(trained, "live.csv", "--from-start")[0], "live.csv")


def test_a_broken_file_in_a_folder_is_named_and_passed_over(trained):
    (trained / "live").mkdir()
    for day in range(3):
        NEW[day * DAY : (day + 1) * DAY].to_csv(trained / "live" / f"{day}.csv")
    (trained / "live" / "1b.csv").write_text("<html>503 Service Unavailable</html>\n\n")
    events, said = watched(trained, "live")
    (trained / "live" / "1b.csv").unlink()
    assert "Skipped: 1b.csv" in said
    assert_same_alarms(trained, events, "live")


def test_a_late_file_and_a_row_from_the_future_cost_no_alarm(trained):
    (trained / "live").mkdir()
    days = [NEW[day * DAY : (day + 1) * DAY] for day in range(3)]
    pd.concat([days[0], NEW[:1].shift(30, freq="D")]).to_csv(trained / "live" / "0.csv")
    events = watched(trained, "live")[0]
    for day in (2, 1):
        days[day].to_csv(trained / "live" / f"{day}.csv")
        events += watched(trained, "live")[0]
    noons = [event["start"][:13] for event in events if event["event"] == "close" and "T12" in event["start"]]
    assert noons == ["2025-01-21T12", "2025-01-23T12", "2025-01-22T12"]


def test_a_half_written_line_waits(trained):
    text = NEW[:30].to_csv()
    (trained / "live.csv").write_text(text[: text.rindex(",") + 2])
    assert "2025-01-21T04:50:00" not in [event["start"] for event in watched(trained, "live.csv")[0]]
    assert "after 2025-01-21T04:40:00" in watched(trained, "live.csv")[1]


@pytest.mark.slow
def test_a_pipe_gives_detects_alarms(trained):
    text = NEW.to_csv().encode()
    with Running(trained, "-", stdin=subprocess.PIPE) as watch:
        cut = text.index(b"2025-01-21 13:30") + 22  # in an alarm, and within a number
        watch.process.stdin.write(text[:cut])
        watch.process.stdin.flush()
        eventually(lambda: any("T12:" in event["start"] for event in watch.events))
        watch.process.communicate(text[cut:])
        assert watch.process.returncode == 0
    (trained / "live.csv").write_bytes(text)
    assert_same_alarms(trained, watch.events, "live.csv")


@pytest.mark.slow
def test_a_long_tall_file_is_followed_through_silence_and_a_kill(trained):
    set_params(trained, alarm={"merge": "none"})  # so that each noon opens an alarm of its own
    tall = plant_days(20, 16)[0].stack().rename_axis(["time", "tag"]).rename("value").to_csv().encode()
    cuts = [tall.index(f"2025-02-0{day} 13:00:00,level".encode()) + 27 for day in (3, 4, 5)]
    live = trained / "live.csv"
    live.write_bytes(tall[: cuts[0]])

    def append(start, stop, day):
        with live.open("ab") as file:
            file.write(tall[start:stop])
        eventually(lambda: any(event["start"].startswith(f"2025-02-0{day}T12") for event in watch.events))

    with Running(trained, "live.csv", "--silence", "1s") as watch:
        watch.says("WARNING No data has arrived for 1s. The last row was 2025-02-03T12:50:00")
        append(cuts[0], cuts[1], 4)
        watch.says("Data is arriving again")
    with Running(trained, "live.csv") as watch:
        append(cuts[1], cuts[2], 5)
        watch.process.send_signal(signal.SIGTERM)
        assert watch.process.wait() == 0
    live.write_bytes(tall)
    assert_same_alarms(trained, watch.events + watched(trained, "live.csv")[0], "live.csv")


@pytest.mark.slow
def test_watch_follows_a_promotion_and_a_rollback(trained):
    set_params(trained, models={"pca": {"window": 3}}, gate={"approval": "manual"})
    run_stages(trained)
    plantwatch(trained, "registry", "approve", 4)
    (trained / "live").mkdir()

    def version_at_noon(day):
        """The file begins at noon, so only a monitor that was warmed up can alarm in its first rows."""
        NEW[day * DAY + 72 : (day + 1) * DAY + 72].to_csv(trained / "live" / f"{day}.csv")
        noon = f"2025-01-{21 + day}T12"
        opened, _ = eventually(
            lambda: (found := [e for e in watch.events if noon in e["start"]])[1:] and found
        )
        assert opened["start"] <= f"{noon}:10:00" or day == 0
        return opened["version"]

    with Running(trained, "live") as watch:
        assert version_at_noon(0) == 4
        set_params(trained, chart={"memory": 2.5})
        run_stages(trained)
        plantwatch(trained, "registry", "approve", 5)
        watch.says("Now watching with pca (version 5)")
        assert version_at_noon(1) == 5
        plantwatch(trained, "registry", "rollback")
        watch.says("Now watching with pca (version 4)")
        assert version_at_noon(2) == 4


def test_a_flickering_incident_is_one_alarm_also_across_restarts(trained):
    day = NEW[:DAY].copy()
    day.iloc[[20, 28, 36], 3] += 5
    file, events = trained / "live.csv", []
    for rows in (25, 33, 45, DAY):
        day[:rows].to_csv(file)
        events += watched(trained, file)[0]
    closed = [event for event in events if event["event"] == "close"]
    assert any(event["start"][11:16] <= "03:20" and event["end"][11:16] >= "06:00" for event in closed)
    alarms = pd.read_csv(io.StringIO(plantwatch(trained, "detect", file)[0]))
    assert [[event["start"], event["end"]] for event in events[1::2]] == alarms[
        ["start", "end"]
    ].values.tolist()

    set_params(trained, alarm={"merge": "none"})  # the champion takes this up with no retraining
    apart = pd.read_csv(io.StringIO(plantwatch(trained, "detect", file)[0]))
    assert {"03:20", "04:40", "06:00"} <= set(apart["start"].str[11:16])


@pytest.mark.parametrize("monitor_has_times", [True, False])
@pytest.mark.parametrize("form", ["times", "other phase", "no times"])
def test_any_monitor_gives_detects_alarms_on_a_file_with_or_without_times(trained, monitor_has_times, form):
    history = plant_days(0, 13)[0]
    Monitor.fit(history if monitor_has_times else history.reset_index(drop=True), "pca").save(
        trained / "monitor"
    )
    rows, flags, events = (
        NEW.shift(3 * (form == "other phase"), freq="min"),
        ("--model", trained / "monitor", "--cold"),
        [],
    )
    for stop in 78, 230, len(NEW):
        rows[:stop].to_csv(trained / "live.csv", index=form != "no times")
        events += watched(trained, "live.csv", *flags)[0]
    alarms = pd.read_csv(io.StringIO(plantwatch(trained, "detect", "live.csv", *flags)[0]))
    assert len(alarms) >= 3 and [event["start"] for event in events[::2]] == alarms["start"].tolist()
    assert [event["end"] for event in events[1::2]] == alarms["end"].tolist()[: len(events) // 2]


def test_a_run_from_time_to_time_tells_of_no_outage_if_rows_have_come(trained, monkeypatch):
    monkeypatch.setattr("plantwatch.sources.live.files.source.DELIVERY_CELLS", 20)
    monkeypatch.setattr(
        "plantwatch.sources.live.polling.GRACE_SECONDS", -0.5
    )  # as if the file were slow to load
    for stop in 30, 60:
        NEW[:stop].to_csv(trained / "live.csv")
        assert "No data has arrived" not in watched(trained, "live.csv", "--silence", "1s")[1]
        time.sleep(1.1)

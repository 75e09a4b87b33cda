import pandas as pd
import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.incidents import Incident, parse_incident, read_incidents, write_incidents
from plantwatch.sources.load import load
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, hourly, save

T = pd.Timestamp
LEAK = Incident(T("2025-03-14 08:00"), T("2025-03-14 17:30"), "Leck, Süd")


def incidents(folder, content, **known):
    return read_incidents(save(folder, content, "incidents.csv"), **known)


@pytest.mark.parametrize(
    "content",
    [
        'start,end,note\n2025-03-14 08:00,2025-03-14T17:30:00,"Leck, Süd"',
        "Störungen 2025\r\n\r\nBeginn;Ende;Bemerkung\r\n14.03.2025 08:00;14.03.2025 17:30;Leck, Süd\r\n;;\r\n".encode(
            "cp1252"
        ),
        "NOTE\tEND \t START\nLeck, Süd\t3/14/25 5:30 PM\t3/14/25 8:00 AM\n".encode("utf-16"),
        "No;Start date;Start time;End date;End time;Comment\n1;14 Mar 2025;08:00;14 Mar 2025;17:30;Leck, Süd\n",
        "start,end,note\n2025-03-14 08:00,2025-03-14 17:30,Leck, Süd\n",
        "start;end;note\n# checked by the night shift\n45730,333333;45730,729167;Leck, Süd\n",
        '2025-03-14 08:00,2025-03-14 17:30,"Leck, Süd"\n',
        'start,end,note\n2025-03-14 08:00,2025-03-14 17:30,"Leck,\nSüd"\n',
    ],
)
def test_dialects(tmp_path, content):
    assert incidents(tmp_path, content) == [LEAK]


@pytest.mark.parametrize("content", ["start,end,note\n", "start;end", "Log\nstart,end\n,\n"])
def test_a_log_without_incidents(tmp_path, content):
    assert incidents(tmp_path, content) == []


def test_a_row_may_omit_its_note_and_its_line_end(tmp_path):
    (incident,) = incidents(tmp_path, "start,end,note\n2025-03-14 08:00,2025-03-14 17:30")
    assert incident == Incident(LEAK.start, LEAK.end)


def test_a_date_alone_ends_with_its_day(tmp_path):
    whole, exact = incidents(tmp_path, "start,end\n2025-03-14,2025-03-14\n2025-03-15,2025-03-16 00:00\n")
    assert (whole.start, whole.end) == (T("2025-03-14"), T("2025-03-14 23:59:59.999999"))
    assert exact.end == T("2025-03-16")


def test_the_data_settles_the_order_of_dates(tmp_path):
    text = "start,end\n01/03/2025 08:00,01/03/2025 09:00\n"
    with pytest.raises(PlantwatchError, match=r"line 2.*--date-order"):
        incidents(tmp_path, text)
    assert incidents(tmp_path, text, remembered={"date_order": "mdy"})[0].start.month == 1
    assert incidents(tmp_path, text, settings=IngestSettings(date_order="dmy"))[0].start.month == 3
    assert incidents(tmp_path, text, index=pd.date_range("2025-02-01", "2025-04-01"))[0].start.month == 3


@pytest.mark.parametrize(("offset", "zone"), [("+02:00", "auto"), ("", "Europe/Athens")])
@pytest.mark.parametrize("start", ["2025-03-01 01:00", "2025-02-28T23:00Z"])
def test_times_are_in_the_data_s_zone(tmp_path, offset, zone, start):
    data = save(tmp_path, hourly("a", 1, 2, 3).replace(":00,", f":00{offset},"))
    log = save(tmp_path, f"start,end\n{start},{start}\n", "incidents.csv")
    assert load([data], IngestSettings(time_zone=zone), log).history.labels.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("start,note\n2025-03-14,x\n", "no column 'end'"),
        ("start,end\n2025-03-14,\n", "line 2, column 'end': the cell is empty"),
        ("start,end\n2025-03-14,2025-03-13\n", "line 2: the incident ends"),
        ("start,end\nyesterday,today\n2025-03-14,2025-03-15\n", "line 2, column 'start': 'yesterday'"),
        ("start,end\n2025-03-14,2025-03-15\n2025-02-30,2025-03-15\n", "line 3, column 'start'"),
        ("start,end\n5,9\n", "'5' is not a time"),
        ("start,end\n2025-03-14T00:00Z,2025-03-15T00:00Z\n", "has a zone, but"),
    ],
)
def test_mistakes(tmp_path, content, cause):
    with pytest.raises(PlantwatchError, match=f"incidents.csv.*{cause}"):
        incidents(tmp_path, content, index=pd.date_range("2025-03-01", "2025-04-01"))


@pytest.mark.parametrize(
    "written",
    [
        [],
        [LEAK, Incident(T("2025-03-15"), T("2025-03-15 23:59:59.999999"), '=1+1 "x"')],
        [Incident(T("2025-03-15", tz="UTC"), T("2025-03-16", tz="UTC"))],
        [Incident(0, 160, "fault 1")],
    ],
)
def test_what_is_written_reads_back(tmp_path, written):
    write_incidents(tmp_path / "log.csv", written)
    assert read_incidents(tmp_path / "log.csv") == written
    assert '"=1' not in (tmp_path / "log.csv").read_text()


def test_an_incident_as_typed():
    assert parse_incident("14.3.2025 8:00", "2025-03-14 17:30", "Leck, Süd") == LEAK
    with pytest.raises(PlantwatchError, match="'noon' is not a time"):
        parse_incident("2025-03-14", "noon")


@pytest.mark.parametrize(
    ("notes", "encoding"),
    [
        (["管道泄漏", "阀门卡住"], "gbk"),
        (["泵停"], "gbk"),
        (["1号泵轴承温度高", "PLC故障"], "gbk"),
        (["管線洩漏", "閥門卡住"], "big5"),
        (["配管の漏れ", "ポンプ停止"], "shift_jis"),
        (["配管漏洩"], "shift_jis"),
        (["배관 누수", "밸브 고착"], "cp949"),
        (["Утечка в трубе", "Заклинило клапан"], "cp1251"),
    ],
)
@pytest.mark.parametrize("remembered", [{}, {"encoding": "cp1252"}])
def test_a_guessed_code_page_is_right_and_is_named(tmp_path, recwarn, notes, encoding, remembered):
    text = "start,end,note\n" + "".join(f"2025-03-01 00:00,2025-03-01 01:00,{note}\n" for note in notes)
    log = save(tmp_path, text.encode(encoding), "incidents.csv")
    assert [incident.note for incident in read_incidents(log, remembered=remembered)] == notes
    assert "code page is guessed" in str(recwarn.pop().message)
    assert (
        "code page is guessed" in load([save(tmp_path, hourly("a", 1, 2))], IngestSettings(), log).warnings[0]
    )


def test_the_code_page_of_the_exports_decides_where_two_fit(tmp_path, recwarn):
    text = "start,end,note\n2025-03-01 00:00,2025-03-01 01:00,泵房报警锅炉\n"
    log = save(tmp_path, text.encode("gbk"), "incidents.csv")
    assert read_incidents(log, remembered={"encoding": "gb18030"})[0].note == "泵房报警锅炉"
    assert not recwarn


def test_the_sample_log_in_chinese():
    with pytest.warns(UserWarning, match="code page is guessed: gb18030"):
        assert read_incidents(EXPORTS / "loggers/incidents_gbk.csv")[0].note == "管道泄漏"

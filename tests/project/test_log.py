import io
import re
import warnings

import pytest

from plantwatch.models.core.errors import warn
from plantwatch.project.log import IN_SERVICE, Console, log, logging_to
from tests.projects import plantwatch

TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d"


def speak():
    log.info("100% read\nin 2 files")
    warn("Stuck.")
    warn("Stuck.")
    log.error("Broken.")


def test_a_person_sees_each_warning_once_and_no_library_warning():
    out, err = io.StringIO(), io.StringIO()
    with logging_to(Console(out, err), library_warnings=False):
        speak()
        warnings.warn("Deprecated.", stacklevel=1)
    assert (out.getvalue(), err.getvalue()) == (
        "100% read\nin 2 files\nWarning: Stuck.\n",
        "Error: Broken.\n",
    )


@pytest.mark.parametrize("is_child", [False, True])
def test_every_line_of_a_service_and_its_stages_has_a_time_and_a_level(is_child, monkeypatch):
    if is_child:
        monkeypatch.setenv(IN_SERVICE, "1")
    with logging_to(Console(out := io.StringIO(), service=not is_child)):
        speak()
    lines = "T INFO 100% read\nT INFO in 2 files\nT WARNING Stuck.\nT ERROR Broken.\n"
    assert re.sub(TIME, "T", out.getvalue()) == lines


def test_an_inner_destination_replaces_the_outer_one_until_it_ends():
    with logging_to(Console(outer := io.StringIO())):
        with logging_to(Console(inner := io.StringIO())):
            warn("In.")
        warn("Out.")
    assert (inner.getvalue(), outer.getvalue()) == ("Warning: In.\n", "Warning: Out.\n")


def test_watch_logs_as_a_service_and_detect_as_a_command(tmp_path):
    said = plantwatch(tmp_path, "watch", "-", "--interval", "0s", status=2)[1]
    assert re.match(f"{TIME} ERROR --interval should be a length of time", said)
    assert plantwatch(tmp_path, "detect", "a.csv", status=2)[1].startswith("Error: ")

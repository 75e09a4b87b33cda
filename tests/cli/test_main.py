"""The command line as a whole."""

import io
import re
import shlex
import subprocess

import pytest

from plantwatch.cli.main import COMMANDS, build_parser
from plantwatch.project.paths import Project
from plantwatch.reporting import progress
from tests.projects import command, plantwatch
from tests.serving.verdicts.test_record import log_alarm


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "stage"])  # whose example is of dvc
def test_help_has_an_example_that_parses(name, capsys):
    parser = build_parser(list(COMMANDS))
    with pytest.raises(SystemExit):
        parser.parse_args([name, "--help"])
    examples = re.findall(
        r"""plantwatch ((?:"[^"]*"|'[^']*'|[^&>|#\n])*)""", capsys.readouterr().out.partition("\nexample:")[2]
    )
    assert any(example.startswith(name) for example in examples)
    for example in examples:
        parser.parse_args(shlex.split(example))


def test_a_misspelt_command_gets_the_nearest(tmp_path):
    assert "Did you mean 'detect'?" in plantwatch(tmp_path, "detcet", status=2)[1]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("det", "detect"), ("detect --rep", "--report"), ("registry rol", "rollback"), ("fetch bat", "batadal")],
)
def test_bash_completes(tmp_path, typed, offered):
    script = plantwatch(tmp_path, "completion", "bash")[0]
    function = re.search(r"-F (\w+) plantwatch", script)[1]
    ask = f'COMP_WORDS=(plantwatch {typed}); COMP_CWORD={len(typed.split())}; {function}; echo "${{COMPREPLY[@]}}"'
    done = subprocess.run(["bash"], input=f"{script}\n{ask}", capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.split() == [offered]


def test_piped_progress_is_a_plain_line_now_and_then_with_the_time_left(monkeypatch):
    now, said = [0], io.StringIO()
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.progress_on(said, "Training") as show:
        for done in range(1, 101):
            now[0] = done / 4
            show(done, 100, {})
    assert said.getvalue() == "Training: 41%, 00:14 left\nTraining: 82%, 00:04 left\n"


def test_letters_that_the_locale_lacks_are_escaped(trained):
    log_alarm(Project(trained))
    plantwatch(trained, "verdict", "a1", "fault", "--note", "Größe")
    assert r"Gr\xf6\xdfe" in command(trained, "plantwatch", "alarms", env={"PYTHONIOENCODING": "ascii"})

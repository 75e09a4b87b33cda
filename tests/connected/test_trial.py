"""The manual's trial: from the simulated server to a mail about its fault, by the commands that it prints."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from plantwatch.cli.running_plant import INCIDENTS, MAIL
from tests.projects import background, command, eventually, free_port
from tests.servers.mail import mail_server, text_of

pytestmark = pytest.mark.slow


def test_the_printed_commands_lead_to_a_mail_about_a_fault(tmp_path):
    (here := tmp_path / "here").mkdir()
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    with background(here, "plantwatch", "simulate", "--serve", url) as (plant, log), mail_server() as mail:
        eventually(lambda: "The next faults" in log.read_text(), during=plant)
        printed = log.read_text().partition("In another terminal:\n")[2].partition("\n\n")[0]
        (_, folder), *steps, watch = map(shlex.split, printed.replace(MAIL, mail.url).splitlines())
        root, begun = Path(folder), log.read_text().count("Now: ")
        for step in steps:
            command(root, *step)

        def mail_of_a_new_fault():
            faults = pd.read_csv(root / INCIDENTS, parse_dates=["start", "end"])
            faults = faults.tail(log.read_text().count("Now: ") - begun)
            for each in mail.mails:
                for since in re.findall(r"(?:in alarm since|It lasted from) (\S+ \d\d:\d\d)", text_of(each)):
                    start = pd.Timestamp(since, tz="UTC")
                    if ((faults["start"] <= start) & (start <= faults["end"])).any():
                        return each
            return None

        with background(root, *watch) as (watcher, _):
            assert "simulated-plant" in eventually(mail_of_a_new_fault, 400, during=watcher)["Subject"]

"""Stores a run's report once. The tag `report` of each of its versions names the version that has the file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import find, set_tags

REPORT, REPORT_FILE = "report", "report.html"


def store_report(registry: Registry, numbers: Iterable[int], page: Callable[[], str]) -> None:
    """Store `page()` for those of these versions that have no report yet."""
    lacking = [version for number in numbers if REPORT not in (version := find(registry, number)).tags]
    if not lacking:
        return
    keeper = max(
        lacking, key=lambda each: (bool({"champion", "challenger"} & set(each.aliases)), each.number)
    )
    tag = {REPORT: str(keeper.number)}
    for version in lacking:  # the keeper is last, so that a run that was interrupted here picks it again
        if version is not keeper:
            set_tags(registry, version, tag)
    with TemporaryDirectory() as scratch:
        (file := Path(scratch) / REPORT_FILE).write_text(page(), encoding="utf-8")
        registry.files_of(keeper.run).log_artifact(str(file))
    set_tags(registry, keeper, tag)

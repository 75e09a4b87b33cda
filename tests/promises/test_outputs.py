"""A run today writes every key, column and tag that release c0439ae wrote for the same data. It may add more."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.projects import plantwatch, registry_of, report_of

RELEASE = Path(__file__).parents[1] / "formats" / "release-c0439ae"


@pytest.fixture
def stored(restore):
    return restore(RELEASE.name)


def keys_of(value, path=""):
    """The path of every key in a JSON value. The items of a list share one path."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, f"{path}[]")}
    if isinstance(value, dict):
        return {
            key
            for name, item in value.items()
            for key in {f"{path}/{name}", *keys_of(item, f"{path}/{name}")}
        }
    return set()


def rows(root, query):
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        return set(database.execute(query))


def test_the_keys_of_the_reports(stored, trained_once):
    for name in ("gate", "metrics", "figures", "validation"):
        assert keys_of(report_of(stored, name)) - keys_of(report_of(trained_once, name)) == set(), name


def test_the_keys_of_the_registry_commands(trained_once):
    history = json.loads(plantwatch(trained_once, "registry", "history", "--json")[0])
    for name, today in (("versions", registry_of(trained_once)), ("history", history)):
        assert keys_of(json.loads((RELEASE / f"{name}.json").read_text())) - keys_of(today) == set(), name


def test_the_csv_headers(stored, trained_once):
    for name in ("suspects.csv", "data/raw/incidents.csv", "reports/curves/pca.csv"):
        theirs, ours = (
            (root / name).read_text().splitlines()[0].split(",") for root in (stored, trained_once)
        )
        assert ours[: len(theirs)] == theirs


def test_what_mlflow_holds(stored, trained_once):
    for query in (
        "SELECT version, key FROM model_version_tags WHERE key NOT LIKE 'moved.%'",
        "SELECT version, substr(key, 30) FROM model_version_tags WHERE key LIKE 'moved.%'",  # less the time
        "SELECT name, key FROM registered_model_tags",
        "SELECT name, alias FROM registered_model_aliases",
        "SELECT name, key FROM runs JOIN tags USING (run_uuid)",
        "SELECT name, key FROM runs JOIN params USING (run_uuid)",
        "SELECT name, key FROM runs JOIN metrics USING (run_uuid)",
    ):
        assert rows(stored, query), query
        assert rows(stored, query) - rows(trained_once, query) == set(), query

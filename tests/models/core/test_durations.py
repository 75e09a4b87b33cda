from datetime import timedelta

import pytest
from pydantic import TypeAdapter

from plantwatch.models.core.durations import Length, in_rows, parse_length


@pytest.mark.parametrize(
    ("written", "rows"), [(0, 0), ("0", 0), (" 12 ", 12), ("0s", 0), ("25min", 3), ("1d 1H", 150)]
)
def test_a_length_in_rows_of_ten_minutes(written, rows):
    assert in_rows(TypeAdapter(Length).validate_python(written), timedelta(minutes=10), "a") == rows


@pytest.mark.parametrize("written", [-1, "-1", 1.5, "1.5", True, None, "", "²", "3 rows", "10m", "99999d"])
def test_what_is_no_length(written):
    assert parse_length(written) is None

from pathlib import Path

import pytest

from plantwatch.sources.live.files.follower import PACKED
from plantwatch.sources.live.files.repairs import Repairs

SAMPLES = Path(__file__).parents[1] / "samples"
SOUND = [
    file
    for file in sorted(SAMPLES.rglob("*.*"))
    if "needs-a-message" not in file.parts and not file.read_bytes().startswith(PACKED)
]


@pytest.mark.parametrize("file", SOUND, ids=lambda file: file.name)
def test_a_sound_export_is_never_changed_as_it_grows(file):
    repairs, content = Repairs({}), file.read_bytes()
    for size in (*range(0, len(content), 150), len(content)):
        assert content.startswith(repairs.apply("file", content[:size], is_finished=False))
    assert repairs.apply("file", content, is_finished=True) == content


def test_a_new_header_replaces_the_old_one():
    repairs = Repairs({})
    repairs.apply("file", b"time,a\n2025-01-01,1\n", True)
    renewed = b"time,a,b\n2025-01-02,1,2\n"
    assert repairs.apply("file", renewed, True) == renewed
    assert repairs.apply("file", b"2025-01-03,1,2\n", True) == b"time,a,b\n2025-01-03,1,2\n"

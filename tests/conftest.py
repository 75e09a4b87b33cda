import os
from pathlib import Path

import pytest

# Two test processes share the machine; more threads than cores make torch crawl.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PLANTWATCH_DATA")
    if not folder:
        pytest.skip("PLANTWATCH_DATA does not name the folder of public data")
    return Path(folder).resolve()

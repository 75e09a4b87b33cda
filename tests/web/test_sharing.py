import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from plantwatch.web.sharing import Turns


def test_turns_do_not_overlap_and_an_error_ends_one():
    turns, steps = Turns(seconds=600), []

    def work(_):
        with pytest.raises(ValueError, match="a plant's fault"), turns.take():
            steps.append("in")
            time.sleep(0.002)
            steps.append("out")
            raise ValueError("a plant's fault")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(40)))
    assert steps == ["in", "out"] * 40


def test_a_plant_that_hangs_in_its_turn_stops_no_other():
    turns, done = Turns(seconds=0.05), threading.Event()

    def other():
        with turns.take():
            done.set()

    with turns.take():
        threading.Thread(target=other, daemon=True).start()
        assert done.wait(60)

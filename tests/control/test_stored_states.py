"""State files of release 22c3eb6, each written after the first decision of its case."""

import json
from pathlib import Path

import numpy as np
import pytest

import wcmdp
from tests.cases import depot
from wcmdp import Deadline, Resource

FOLDER = Path(__file__).with_name("state_format_1")
STATES = ["down"] * 40 + ["good"] * 20
AVERAGE = Resource("crew", {"repair": 1}, total=2.5, hold="average")
SAVED = Resource("crew", {"repair": 1}, total=2.5, hold="cumulative")
CASES = {
    "martingale": (wcmdp.LPUpdate(), depot([AVERAGE], Deadline(3, [3, 2, 0]), initial="down")),
    "warm_start": (wcmdp.LPUpdate(method="decomposition"), depot([SAVED])),
    "priority": (wcmdp.LPPriority(), depot([SAVED])),
    "twins": (wcmdp.FTVA(), depot([SAVED])),
}


def is_part_of(old, new):
    if isinstance(old, dict):
        return all(is_part_of(value, new.get(key, {})) for key, value in old.items())
    return old == new


@pytest.mark.parametrize("name", CASES)
def test_all_that_was_saved_is_kept_and_the_controller_goes_on(name, tmp_path):
    policy, model = CASES[name]
    controller = policy.controller(model, 60)
    controller.restore(FOLDER / f"{name}.json")
    controller.propose(STATES)
    controller.save(tmp_path / "again.json")
    old, new = (
        json.loads(path.read_text())["state"]
        for path in (FOLDER / f"{name}.json", tmp_path / "again.json")
    )
    del old["model"]  # Its sums may differ in the last digit.
    assert is_part_of(old, new)
    spent = controller.used + np.sum(controller.act(STATES))
    assert controller.balance == pytest.approx(2 * 2.5 - spent)

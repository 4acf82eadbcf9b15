import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp.testing import models

objectives = st.sampled_from([wcmdp.Average(), wcmdp.Discounted(0.6), wcmdp.Deadline(3)])


@given(models(max_states=3, max_types=2), objectives)
def test_it_lies_between_the_optimum_and_the_fluid_bound(model, objective):
    model = model.replace(objective=objective, initial=np.eye(len(model.states))[0])
    best, noise = wcmdp.exact.optimum(model, 4).gain, 1e-6 * oracles.size(model)
    assert best - noise <= wcmdp.whole_bound(model, 4) <= wcmdp.relax(model, arms=4).gain


def test_it_knows_that_part_of_a_repair_is_none():
    """With 1.9 repairs for 19 machines, the one that can be made keeps at most 5 of them up."""
    assert wcmdp.whole_bound(machines(), 19) == pytest.approx(5 / 19, abs=1e-4)
    assert wcmdp.whole_bound(machines(), 9) == pytest.approx(0, abs=1e-4)


def test_a_large_model_settles_for_a_true_bound():
    model = wcmdp.problem("random", states=4, types=300)
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 300, 50, replications=2)
    assert run.gain.mean <= wcmdp.whole_bound(model, 300) <= run.bound


def test_compare_and_the_command_show_it_only_where_it_is_tighter(cli, tmp_path):
    results = wcmdp.compare(machines(), [wcmdp.LPUpdate()], 19, steps=50)
    assert results[0].bound == pytest.approx(0.5)
    assert "0.263" in str(results)
    wcmdp.save(machines(), tmp_path / "model.json")
    assert "0.263" in cli("bound", tmp_path / "model.json", "--arms", 19)[1]
    assert "hole" not in cli("bound", tmp_path / "model.json", "--arms", 1000)[1]

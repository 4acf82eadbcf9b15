import numpy as np
import pytest

import wcmdp
from tests import oracles


@pytest.mark.parametrize("name", ["maintenance", "outreach", "charging"])
def test_every_resource_binds_at_the_defaults(name):
    model = wcmdp.problem(name).replace(objective=None)
    bound = oracles.steady_value(model)
    for entry in model.resources:
        looser = entry.budget + 0.01 * oracles.SIGNS[entry.sense]
        assert oracles.steady_value(model.with_budget(entry.name, looser)) > bound + 1e-5


@pytest.mark.parametrize("arms", [10, 20])
def test_a_small_fleet_can_be_maintained(arms):
    assert wcmdp.simulate(wcmdp.problem("maintenance"), wcmdp.LPUpdate(), arms, 300).share > 0.8


def test_screening_without_questions_admits_at_the_prior():
    assert wcmdp.relax(wcmdp.problem("screening", interviews=0)).gain == pytest.approx(0.1 * 0.5)


def test_one_round_of_screening_has_its_closed_form():
    # All of group A answer twice. A third get both right, and have quality 3/4.
    model = wcmdp.problem("screening", rounds=1, interviews=2, per_group=2)
    assert wcmdp.relax(model).gain == pytest.approx(0.1 * 0.75)


def test_random_models_have_the_sizes_asked_for():
    model = wcmdp.problem("random", states=9, actions=2, resources=4, successors=3)
    assert oracles.arrays(model).D.shape == (4, 1, 2, 9)
    assert (np.count_nonzero(oracles.arrays(model).P, axis=-1) == 3).all()


def test_a_bad_parameter_is_named():
    with pytest.raises(wcmdp.ModelError, match="states must be a whole number"):
        wcmdp.problem("random", states=0)
    with pytest.raises(wcmdp.ModelError, match="no parameter 'ware'; did you mean 'wear'"):
        wcmdp.problem("maintenance", ware=0.1)

"""The order in which states, actions and types are listed changes no answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp.testing import models


def reordered(model, rng):
    m = oracles.arrays(model)
    types, actions, states = (rng.permutation(size) for size in m.r.shape)

    def moved(values):
        return values[np.ix_(types, actions, states)]

    return wcmdp.Model(
        moved(m.P)[..., states],
        moved(m.r),
        [
            wcmdp.Resource(entry.name, moved(use), entry.budget, sense=entry.sense)
            for entry, use in zip(model.resources, m.D, strict=True)
        ],
        allowed=moved(m.allowed),
        types=types.tolist(),
        objective=model.objective,
        initial=model.initial.reshape(len(types), -1)[np.ix_(types, states)],
    )


@given(
    models(max_states=3, max_types=2, senses=["<="]),
    st.sampled_from([wcmdp.Deadline(3), wcmdp.Discounted(0.5), wcmdp.Average()]),
    st.integers(0, 100).map(np.random.default_rng),
)
def test_bounds_optima_and_simulated_means_do_not_depend_on_it(model, objective, rng):
    model = model.replace(objective=objective, initial=rng.dirichlet(np.ones(len(model.states))))
    both, noise = (model, reordered(model, rng)), 1e-5 * oracles.size(model)
    first, second = (wcmdp.relax(version).gain for version in both)
    assert first == pytest.approx(second, abs=noise)
    first, second = (wcmdp.exact.optimum(version, 2) for version in both)
    assert first.gain == pytest.approx(second.gain, abs=noise)
    if objective != wcmdp.Average():
        run = wcmdp.simulate(both[1], second.policy, 2, replications=400)
        assert run.gain.mean == pytest.approx(
            first.gain, abs=2.5 * run.gain.half_width + 500 * noise
        )


def test_a_start_that_is_not_whole_keeps_its_mean_and_a_whole_one_is_exact():
    def starts(initial):
        model = machines(objective=wcmdp.Deadline(1), initial=initial)
        run = wcmdp.simulate(model, wcmdp.Myopic(), 5, replications=2000, record=True)
        return run.trace.counts[:, 0, 0]

    assert set(starts([0.6, 0.4])) == {3}
    assert set(starts([0.5, 0.5])) == {2, 3}
    assert starts([0.46, 0.54]).mean() == pytest.approx(2.3, abs=0.04)

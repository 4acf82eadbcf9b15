from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import still
from wcmdp import Resource
from wcmdp.control.one_step import Classes, Deviation, OneStepProgram, repaired
from wcmdp.layout import Moment, Population, layout_of

SEEDS = st.integers(0, 10**6)


def by_cell(actions, cells):
    return np.bincount(2 * np.array(actions) + cells, minlength=6).reshape(3, 2)


def restricted_arms(rng):
    """Five arms in two cells, with every way in which they can act."""
    cells, is_open = rng.integers(2, size=5), rng.random((3, 5)) < 0.5
    is_open[rng.integers(3, size=5), np.arange(5)] = True
    ways = np.array([by_cell(way, cells) for way in product(*map(np.flatnonzero, is_open.T))])
    return cells, is_open, ways


@given(SEEDS)
def test_an_allocation_is_split_among_classes_exactly_when_some_way_gives_it(seed):
    rng, layout = np.random.default_rng(seed), layout_of(still(2, [], 3))
    cells, is_open, ways = restricted_arms(rng)
    classes, class_of_arm = Classes.of_arms(layout, cells, is_open)
    assert np.array_equal(classes.open[:, class_of_arm], is_open)
    assert np.array_equal(classes.cells[class_of_arm], cells)
    for allocation in (ways[-1], by_cell(rng.integers(3, size=5), cells)):
        taken = classes.split(allocation)
        assert (taken is not None) == (ways == allocation).all(axis=(1, 2)).any()
        if taken is not None:
            assert np.array_equal(classes.by_cell(layout, taken), allocation)
            assert np.array_equal(taken.sum(axis=0), classes.sizes)
            assert not taken[~classes.open].any()


@given(SEEDS, st.integers(1, 3), st.sampled_from(["<=", "==", ">="]))
def test_the_program_with_cuts_and_penalties_agrees_with_enumeration(seed, count, sense):
    rng = np.random.default_rng(seed)
    cells, is_open, ways = restricted_arms(rng)
    soft = Resource("soft", [0, 20, 30], total=50, sense=sense, penalty=0.04)
    mean = Resource("mean", [0, 7, 3], total=9, hold="average")
    population = Population(still(2, [soft, mean], 3), 5)
    classes = Classes.of_arms(population.layout, cells, is_open)[0]
    cuts, (over, under) = 10 * rng.random((count, 3, 2)), rng.random(2)
    deviation = Deviation(np.array([0, 12.0]), np.array([0, over]), np.array([0, under]))

    def value(allocation):
        excess, apart = allocation.sum(axis=1) @ [[0, 0], [20, 7], [30, 3]] - [50, 12]
        missed = {"<=": max(excess, 0), "==": abs(excess), ">=": max(-excess, 0)}[sense]
        least = min(np.vdot(cut, allocation) for cut in cuts)
        return least - 0.04 * missed - max(over * apart, -under * apart)

    program = OneStepProgram(population, Moment(balance=np.zeros(2)), classes)
    assert value(program.best(cuts, deviation=deviation)) == pytest.approx(max(map(value, ways)))


@given(SEEDS)
def test_ties_go_to_the_target(seed):
    rng, population = np.random.default_rng(seed), Population(still(2, [], 3), 5)
    cells, is_open, ways = restricted_arms(rng)
    classes, target = Classes.of_arms(population.layout, cells, is_open)[0], rng.choice(ways)
    program = OneStepProgram(population, Moment(), classes)
    assert np.array_equal(program.best([np.zeros((3, 2))], None, target, 0.03), target)
    assert np.array_equal(program.nearest(target.astype(float), rng.random((3, 2))), target)


@pytest.mark.parametrize("arms", [10, 10**6])
@pytest.mark.parametrize(("sense", "acting"), [("<=", 1), (">=", 0)])
def test_a_repair_changes_the_arms_that_lose_least(arms, sense, acting):
    """Half of the arms are in each state, and acting is worth more in the second."""
    population = Population(still(2, [Resource("crew", [0, 1], 0.6, sense=sense)]), arms)
    broken = np.outer(np.eye(2, dtype=int)[acting], [arms // 2] * 2)
    q_values = np.array([[0, 0], [1.0, 2]]) - 3 * (sense == ">=")
    assert repaired(population, broken, Moment(), q_values)[1].tolist() == [arms // 10, arms // 2]


def test_a_model_with_constraints_is_rounded_within_them():
    def at_most_one(step):
        step.cap = pyo.Constraint(expr=sum(step.arms["1", :]) <= 1)

    rounded = wcmdp.round_plan(still(1, [], constraints=at_most_one), [[1.4], [2.6]])
    assert rounded.tolist() == [[3], [1]]

"""Machines at sites that cost a fee to visit: against an exact optimum, and against simpler rules.

The figures are illustrative. The optimum is by value iteration on all joint states, with no wcmdp.
"""

import itertools
import sys
import time
from functools import reduce

import numpy as np
import pyomo.environ as pyo

import wcmdp

STATES, ACTIONS = ["good", "worn", "broken"], ["run", "repair"]
REWARDS = np.array([[1, 0.7, 0], [-0.2, -0.2, -0.2]])


def machines(count, sites, fee, crew, seed=0, link="each"):
    """With ``link="site"``, one constraint covers a whole site, which relaxes more loosely."""
    wear = np.random.default_rng(seed).uniform(0.08, 0.25, count)
    moves = [[[[1 - w, w, 0], [0, 1 - w, w], [0, 0, 1]], [[1, 0, 0]] * 3] for w in wear]
    ids = [f"M{at}" for at in range(count)]

    def visits(step):
        step.visit = pyo.Var(range(sites), domain=pyo.Binary)
        step.needs = pyo.ConstraintList()
        for site in range(sites):
            repairs = [sum(step.arms[arm, "repair", :]) for arm in ids[site::sites]]
            for own in repairs if link == "each" else [sum(repairs) / len(repairs)]:
                step.needs.add(own <= step.visit[site])
        return fee * sum(step.visit.values())

    crews = [wcmdp.Resource("crew", [0, 1], total=crew)]
    return wcmdp.Model(moves, REWARDS, crews, STATES, ACTIONS, types=ids, constraints=visits)


def optimum(model, sites, fee, crew):
    """The best long-run gain per machine."""
    count, options = len(model.types), []
    for taken in itertools.product(range(2), repeat=count):
        if sum(taken) <= crew:
            visited = {at % sites for at in np.flatnonzero(taken)}
            earned = reduce(np.add.outer, REWARDS[list(taken)]).reshape(-1) - fee * len(visited)
            options.append((earned, reduce(np.kron, model.transitions[range(count), taken])))
    values, change = np.zeros(3**count), np.array([0, 1])
    while np.ptp(change) > 1e-9:
        change = np.max([earned + moves @ values for earned, moves in options], axis=0) - values
        values += 0.9 * change
    return change.mean() / count


class HandRule(wcmdp.Policy):
    """Go to the sites with the most broken machines, if enough are, and mend all that need it."""

    def __init__(self, sites, enough):
        self.sites, self.enough = sites, enough

    def decide(self, counts, controller):
        states, crew = counts.argmax(axis=1), controller.budgets[0]
        site, actions = np.arange(len(states)) % self.sites, np.zeros(len(states), dtype=int)
        broken = np.bincount(site, states == 2)
        for at in np.argsort(-broken, kind="stable")[: np.count_nonzero(broken >= self.enough)]:
            needy = [
                own for state in (2, 1) for own in np.flatnonzero((site == at) & (states == state))
            ]
            actions[needy[: int(crew - actions.sum())]] = 1
        return np.eye(2, dtype=int)[actions][:, :, None] * counts[:, None]


def main(quick):
    count = 4 if quick else 6
    for seed, link in itertools.product(range(1 if quick else 3), ("each", "site")):
        model = machines(count, 2, 1.5, 2, seed, link)
        share = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), count).gain / optimum(
            model, 2, 1.5, 2
        )
        print(f"{count} machines, seed {seed}, a link for {link}: {share:.2%} of the optimum")
    count, sites, steps = (20, 2, 5) if quick else (200, 20, 60)
    model, hand = machines(count, sites, 1.5, count // 7), [HandRule(sites, n) for n in (1, 2, 3)]
    blind = model.replace(constraints=None)
    trials = [("LP-update", wcmdp.LPUpdate(), None), ("ignoring the fee", wcmdp.LPUpdate(), blind)]
    for name, policy, told in trials + [(f"hand rule {own.enough}", own, None) for own in hand]:
        start = time.perf_counter()
        run = wcmdp.simulate(model, policy, count, steps, replications=2, planned_on=told)
        seconds = (time.perf_counter() - start) / (2 * steps)
        print(
            f"{count} machines, {name}: {run.gain}, {run.share:.1%} of the bound, {seconds:.2f} s"
        )


if __name__ == "__main__":
    main("--quick" in sys.argv)

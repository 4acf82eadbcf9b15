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
    transitions = [[[[1 - w, w, 0], [0, 1 - w, w], [0, 0, 1]], [[1, 0, 0]] * 3] for w in wear]
    ids = [f"M{at}" for at in range(count)]

    def visits(step):
        step.visit = pyo.Var(range(sites), domain=pyo.Binary)
        step.needs = pyo.ConstraintList()
        for site in range(sites):
            repairs = [sum(step.arms[arm, "repair", :]) for arm in ids[site::sites]]
            for repaired in repairs if link == "each" else [sum(repairs) / len(repairs)]:
                step.needs.add(repaired <= step.visit[site])
        return fee * sum(step.visit.values())

    crews = [wcmdp.Resource("crew", [0, 1], total=crew)]
    return wcmdp.Model(transitions, REWARDS, crews, STATES, ACTIONS, types=ids, constraints=visits)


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
        change = (
            np.max([earned + transitions @ values for earned, transitions in options], axis=0)
            - values
        )
        values += 0.9 * change
    return change.mean() / count


class HandRule(wcmdp.Policy):
    """Go to the sites with the most broken machines, if enough are, and repair all that need it."""

    def __init__(self, sites, enough):
        self.sites, self.enough = sites, enough

    def decide(self, counts, controller):
        states, crew = counts.argmax(axis=1), controller.budgets[0]
        site, actions = np.arange(len(states)) % self.sites, np.zeros(len(states), dtype=int)
        broken = np.bincount(site, states == 2)
        for at in np.argsort(-broken, kind="stable")[: np.count_nonzero(broken >= self.enough)]:
            needy = [
                arm for state in (2, 1) for arm in np.flatnonzero((site == at) & (states == state))
            ]
            actions[needy[: int(crew - actions.sum())]] = 1
        return np.eye(2, dtype=int)[actions][:, :, None] * counts[:, None]


def against_the_optimum(count, seeds):
    for seed, link in itertools.product(range(seeds), ("each", "site")):
        model = machines(count, 2, 1.5, 2, seed, link)
        gain = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), count).gain
        share = gain / optimum(model, 2, 1.5, 2)
        print(f"{count} machines, seed {seed}, a link for {link}: {share:.2%} of the optimum")


def against_simpler_rules(count, sites, crew, steps):
    model = machines(count, sites, 1.5, crew)
    trials = [("LP-update", wcmdp.LPUpdate(), None)]
    trials += [("ignoring the fee", wcmdp.LPUpdate(), model.replace(constraints=None))]
    trials += [(f"hand rule {enough}", HandRule(sites, enough), None) for enough in (1, 2, 3)]
    for name, policy, planned_on in trials:
        start = time.perf_counter()
        run = wcmdp.simulate(model, policy, count, steps, replications=4, planned_on=planned_on)
        seconds = (time.perf_counter() - start) / (4 * steps)
        print(f"{count} machines, crew {crew}, {name}: {run.gain}; {seconds:.2f} s a decision")


if __name__ == "__main__":
    if "--quick" in sys.argv:
        against_the_optimum(4, 1)
        against_simpler_rules(20, 2, 2, 5)
    else:
        against_the_optimum(6, 3)
        against_simpler_rules(200, 20, 15, 100)
        against_simpler_rules(200, 20, 30, 100)

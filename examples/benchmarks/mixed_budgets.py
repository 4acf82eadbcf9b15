"""LP-update on few arms under budgets of every kind, against an independent exact optimum."""

import itertools
from collections import Counter, defaultdict

import numpy as np
from measuring import QUICK, header, row
from scipy import sparse
from scipy.optimize import linprog

import wcmdp

BUDGET_OPTIONS = ({}, {"hold": "average"}, {"hold": "cumulative"}, {"penalty": 0.3})


def generated(seed: int) -> wcmdp.Model:
    """Two to six identical arms. Every pair can lead to state 0, so the start does not matter."""
    rng = np.random.default_rng(seed)
    arms, states, actions = rng.integers(2, 7), rng.integers(2, 4), rng.integers(2, 4)
    has_signal, is_needy = rng.random(2) < 0.25
    transitions = rng.dirichlet(np.ones(states), (actions, states))
    if is_needy:  # Only the last action leads to the last state, which uses the first resource.
        transitions[:-1, :, -1] = 0
        transitions /= transitions.sum(axis=2, keepdims=True)
    rewards = rng.random((2, actions, states)) + 0.3 * np.arange(actions)[:, None]
    resources = []
    for k in range(rng.integers(1, 3)):
        use = rng.integers(1, 4, (actions, states if rng.random() < 0.5 else 1)) * np.ones(states)
        use[0, : states - (is_needy and k == 0)] = 0
        options = {} if is_needy and k == 0 else BUDGET_OPTIONS[rng.integers(len(BUDGET_OPTIONS))]
        total = arms * use.mean() * rng.uniform(0.3, 0.9)
        total = round(total, 2) if "hold" in options else max(round(total), use.max())
        resources.append(wcmdp.Resource(f"k{k}", use, total=total, **options))
    if not has_signal:
        return wcmdp.Model(transitions, rewards[0], resources, arms=arms)
    signal = wcmdp.Signal(rng.dirichlet([2, 2], 2))
    return wcmdp.Model(transitions, wcmdp.BySignal(rewards), resources, signal=signal, arms=arms)


def optimum(model: wcmdp.Model) -> float | None:
    """The linear program over the joint states and actions of all arms; None if it is infeasible.

    In the long run, a reserve lets a cumulative budget earn as much as one held on average.
    """
    actions, states = model.allowed.shape
    signal_chain = np.ones((1, 1)) if model.signal is None else model.signal.transitions
    rewards = [model.rewards] if model.signal is None else model.rewards.values
    joint_states = list(itertools.combinations_with_replacement(range(states), model.arms))
    pairs = list(itertools.product(range(actions), range(states)))
    carried = [entry for entry in model.resources if entry.hold != "step"]
    flows, gains, uses = [], [], []
    for taken in itertools.combinations_with_replacement(pairs, model.arms):
        used = {k.name: sum(k.consumption[pair] for pair in taken) for k in model.resources}
        over = [(k, max(used[k.name] - k.total, 0)) for k in model.resources if k.hold == "step"]
        if any(excess and k.penalty is None for k, excess in over):
            continue
        law = {(): 1.0}
        for pair in taken:
            law, before = Counter(), law
            for (joint_state, chance), to in itertools.product(before.items(), range(states)):
                law[tuple(sorted((*joint_state, to)))] += chance * model.transitions[pair][to]
        here = joint_states.index(tuple(sorted(state for _, state in taken)))
        for signal, later in enumerate(signal_chain):
            flows.append(np.outer(later, [law[joint_state] for joint_state in joint_states]))
            flows[-1][signal, here] -= 1
            penalties = sum(excess * k.penalty for k, excess in over if excess)
            gains.append(sum(rewards[signal][pair] for pair in taken) - penalties)
            uses.append([used[k.name] - k.total for k in carried])
    equal = sparse.vstack([np.reshape(flows, (len(flows), -1)).T, np.ones((1, len(flows)))])
    amounts = np.append(np.zeros(equal.shape[0] - 1), 1)
    found = linprog(-np.array(gains), np.array(uses).T, np.zeros(len(carried)), equal, amounts)
    return -found.fun / model.arms if found.success else None


def share(model: wcmdp.Model, best: float, steps: int) -> tuple[float, bool]:
    """LP-update's share of the optimum, and whether it kept every average."""
    if all(entry.hold == "step" for entry in model.resources):
        return wcmdp.exact.evaluate(model, wcmdp.LPUpdate()).gain / best, True
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), steps=steps, replications=2)
    return run.gain.mean / best, not run.missed


def main() -> None:
    """Print the table."""
    found = defaultdict(list)
    for model in map(generated, range(3 if QUICK else 200)):
        if (best := optimum(model)) is None:
            continue
        result = share(model, best, 100 if QUICK else 1500)
        groups = {"penalised" if k.penalty else k.hold for k in model.resources}
        for group in ["all", *groups, *(["signal"] if model.signal else [])]:
            found[group].append(result)
    header("Share of the optimum", "models with", "count", "mean", "worst", "under 95%", "missed")
    for group, results in sorted(found.items()):
        shares, kept = np.transpose(results)
        figures = f"{shares.mean():.2%}", f"{shares.min():.2%}", (shares < 0.95).sum()
        row(group, len(shares), *figures, (kept == 0).sum())


if __name__ == "__main__":
    main()

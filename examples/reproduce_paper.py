"""Redraw Figures 1 to 4 of Gast and Narasimha (COLT 2025).

python examples/reproduce_paper.py [--quick] [--out FOLDER] [--jobs N]
"""

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import attrs
import loky
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wcmdp
from wcmdp import plotting
from wcmdp_plugins.rmab import FixedOrder


@attrs.frozen
class Scale:
    """The paper's settings, or a small part of each."""

    quick: bool
    jobs: int

    def some(self, values: Iterable, count: int = 2) -> list:
        """All values, or the first few."""
        return list(values)[: count if self.quick else None]

    def compare(self, models, policies, arms, **options) -> wcmdp.Comparison:
        """1,000 steps, of which the first 200 are left out."""
        steps = 30 if self.quick else 1000
        return wcmdp.compare(models, policies, arms, steps=steps, progress=True, **options)


def lp_update(name: str) -> wcmdp.LPUpdate:
    """The paper's practice: no terminal value, and a long horizon on Yan's example."""
    return wcmdp.LPUpdate(50 if name == "rmab/yan" else 10, terminal=None)


def panels(*titles: str, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each title."""
    columns = len(titles) // rows
    figure = Figure(figsize=(4.8 * columns, 3.9 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns).flat)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
    return figure, axes


def figure_1(scale: Scale) -> Figure:
    """Gain against the number of arms."""
    figure, axes = panels("(a) rmab/random", "(b) rmab/hong", "(c) rmab/yan")
    for ax, name in zip(axes, ["rmab/random", "rmab/hong", "rmab/yan"], strict=True):
        model, optimum = wcmdp.problem(name), {}
        arms = scale.some([10, 20, 50, 100, 200, 500])
        policies = [lp_update(name), wcmdp.FTVA(), wcmdp.LPPriority()]
        if name == "rmab/hong":  # The paper's indices tie in states 0 to 3.
            policies.append(FixedOrder([0, 1, 2, 3, 4, 7, 6, 5]))
        if name == "rmab/yan":
            arms = scale.some([10, 20, 30, 50, 100, 200])
            optimum = {size: wcmdp.exact.optimum(model, size).gain for size in arms[:4]}
        found = scale.compare(model, policies, arms)
        plotting.gain(found, ax, optimum=optimum)
        print(f"\n{name}\n{found}")
    return figure


def figure_2(scale: Scale) -> Figure:
    """One trajectory of 100 arms."""
    figure, axes = panels(*["(a) rmab/random"] * 2, *["(b) rmab/hong"] * 2, rows=2)
    for at, name in enumerate(["rmab/random", "rmab/hong"]):
        policies = [wcmdp.FTVA(), lp_update(name)]
        runs = scale.compare(wcmdp.problem(name), policies, 100, replications=1, record=True)
        plotting.distance(runs, axes[2 * at])
        plotting.rotated_cost(runs, axes[2 * at + 1])
    return figure


def figure_3(scale: Scale) -> Figure:
    """Where 100 arms of Yan's example go."""
    titles = "(a) LP-update", "(b) FTVA", "(c) LP-priority", "(d) rotated cost"
    figure, axes = panels(*titles, rows=2)
    policies = [lp_update("rmab/yan"), wcmdp.FTVA(), wcmdp.LPPriority()]
    runs = scale.compare(wcmdp.problem("rmab/yan"), policies, 100, replications=1, record=True)
    for run, ax in zip(runs, axes, strict=False):
        plotting.simplex(run, ax)
    plotting.rotated_cost_distribution(runs, axes[3])
    return figure


def _curve(ax: Axes, shares: dict[float, list[float]], label: str, **style: str) -> None:
    means = [wcmdp.Estimate(np.array(values)) for values in shares.values()]
    widths = [mean.half_width for mean in means]
    ax.errorbar(list(shares), list(map(float, means)), widths, label=label, capsize=2, **style)


def figure_4(scale: Scale) -> Figure:
    """The mean share of the bound over random bandits, one replication of each."""
    figure, (a, b, c) = panels("(a) horizons", "(b) states", "(c) budgets, 50 arms")
    arms, ours, rival = scale.some([10, 30, 50, 100]), lp_update("rmab/random"), wcmdp.FTVA()

    def sweep(policies: list, seeds: int, sizes: list[int], **parameters: float) -> list[dict]:
        models = [
            wcmdp.problem("rmab/random", seed=seed, **parameters)
            for seed in scale.some(range(seeds))
        ]
        shares = [defaultdict(list) for _ in policies]
        for run in scale.compare(models, policies, sizes, replications=1, executor=pool):
            shares[policies.index(run.policy)][run.arms].append(run.share)
        return shares

    with loky.ProcessPoolExecutor(scale.jobs) as pool:
        policies = [*(wcmdp.LPUpdate(horizon, None) for horizon in (3, 5, 10)), rival]
        labels = [*(f"LP-update, horizon {horizon}" for horizon in (3, 5, 10)), "FTVA"]
        for label, shares in zip(labels, sweep(policies, 50, arms), strict=True):
            _curve(a, shares, label)
        for at, states in enumerate(scale.some([8, 20, 30, 50])):
            first, second = sweep([ours, rival], 20, arms, states=states, budget=0.3)
            _curve(b, first, f"LP-update, {states} states", color=f"C{at}")
            _curve(b, second, f"FTVA, {states} states", color=f"C{at}", linestyle="--")
        budgets = scale.some(np.arange(1, 10) / 10)
        found = {budget: sweep([ours, rival], 50, [50], budget=budget) for budget in budgets}
    for at, label in enumerate(["LP-update", "FTVA"]):
        _curve(c, {budget: shares[at][50] for budget, shares in found.items()}, label)
    for ax, label in ((a, "arms"), (b, "arms"), (c, "budget")):
        ax.set(xlabel=label, ylabel="share of the bound")
        ax.legend(frameon=False, fontsize="small")
    return figure


def main() -> None:
    """Draw and save the four figures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few seeds, sizes and steps")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder to write")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes for Figure 4")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for draw in (figure_1, figure_2, figure_3, figure_4):
        began, path = time.perf_counter(), given.out / f"{draw.__name__}.png"
        draw(Scale(given.quick, given.jobs)).savefig(path, dpi=100)
        print(f"Wrote {path} in {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()

"""The figures of the worked problems, written to `figures/`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import wcmdp


def one_run(name: str, arms: int, steps: int) -> wcmdp.Trace:
    """One trajectory of LP-update on a built-in problem."""
    model, policy = wcmdp.problem(name), wcmdp.LPUpdate()
    return wcmdp.simulate(model, policy, arms, steps, replications=1, seed=1, record=True).trace


def inventory(ax: Axes) -> None:
    """The stock, over the spells of high demand."""
    trace = one_run("inventory", 50, 120)
    stock, steps = trace.counts[0, :-1] @ np.arange(13) / 50, np.arange(120)
    ax.fill_between(steps, 12 * trace.signals[0], step="post", color="0.88", label="high demand")
    ax.plot(steps, stock, label="LP-update, 50 stores")
    ax.set(xlabel="step", ylabel="mean stock per store", ylim=(0, 12))


def pavement(ax: Axes) -> None:
    """The share of poor miles, and its running mean."""
    poor = one_run("pavement", 100, 150).counts[0, :, -1]
    ax.plot(poor, color="0.7", label="each year")
    ax.plot(poor.cumsum() / np.arange(1, len(poor) + 1), label="mean so far")
    ax.axhline(5, color="black", linestyle=":", label="standard")
    ax.set(xlabel="year", ylabel="poor miles among 100")


def deadline_charging(ax: Axes) -> None:
    """The relaxation's charging by the hour, with and without a tariff."""
    for swing, label in ((0.4, "tariff peaks at 18:00"), (0, "flat tariff")):
        model = wcmdp.problem("deadline-charging", chargers=0.7, swing=swing)
        shares, wanting = wcmdp.relax(model).occupancy, [wanted > 0 for _, wanted in model.states]
        charging = shares[..., 1, :] @ wanting / shares.sum(axis=(-2, -1))
        ax.step(range(24), np.broadcast_to(charging, 24), where="mid", label=label)
    ax.set(xlabel="hour", ylabel="share of spots charging", ylim=(0, 0.75), xticks=range(0, 24, 3))


Path("figures").mkdir(exist_ok=True)
for draw in (inventory, pavement, deadline_charging):
    figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
    draw(axes)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(f"figures/{draw.__name__}.png", dpi=110)
    plt.close(figure)
print("Wrote 3 figures")

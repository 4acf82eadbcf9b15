"""Plot LP-update's gap against N for a stable problem and for a degenerate one.

Theorem 4.2 has the first gap fall exponentially. Theorem 4.1 gives the second 1/sqrt N, and it
does no better. The gaps are exact, so they can be followed far below a simulation's noise.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wcmdp
from wcmdp_plugins.rmab import bandit

# Half of the arms are worth pulling, on average. A budget of one half is a kink of the bound.
TRANSITIONS = [[0.6, 0.4], [0.4, 0.6]]
PROBLEMS = {
    "stable (budget 0.4)": bandit(TRANSITIONS, TRANSITIONS, 0, [1, 0], 0.4, "=="),
    "degenerate (budget 0.5)": bandit(TRANSITIONS, TRANSITIONS, 0, [1, 0], 0.5, "=="),
}
ARMS = np.array([10, 20, 40, 80, 160, 240, 320, 400])

figure = Figure(figsize=(9, 3.6), layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
for name, model in PROBLEMS.items():
    gains = [wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), arms).gain for arms in ARMS]
    gaps = wcmdp.relax(model).gain - np.array(gains)
    slope = np.log(gaps[-1] / gaps[-2]) / np.log(ARMS[-1] / ARMS[-2])
    print(f"{name}: guarantee {wcmdp.diagnose(model).guarantee!r}, last slope N^{slope:.2f}")
    for ax in axes:
        ax.plot(ARMS, gaps, "o-", label=name)
axes[0].set(xscale="log", yscale="log", xlabel="arms", ylabel="gap to the bound")
axes[0].set_title("1/sqrt N is a straight line")
axes[1].set(xlabel="arms", title="An exponential is a straight line")
axes[0].legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/convergence_rates.png", dpi=100)

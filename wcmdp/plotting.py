"""Figures. Each function draws on ``ax``, or on a new figure, and returns the axes.

Those that take runs need ``record=True``, and accept one run or several.
"""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import ModelError
from wcmdp.learning import Backtest, Fit
from wcmdp.model import budgets_of
from wcmdp.planning import relax
from wcmdp.simulation import Run, Trace, as_tuple

__all__ = [
    "backtest",
    "distance",
    "fit",
    "gain",
    "resource_use",
    "rotated_cost",
    "rotated_cost_distribution",
    "simplex",
]

_MARKERS = "osD^vPX*"
# These limits trade detail for legibility, and are set by judgement.
_MOST_TRANSITIONS = 40  # Rows that a fit's figure has room for.
_MOST_TYPES = 100  # Dots in one such row; more types are thinned out evenly.
_MOST_INTERVALS = 10  # Types whose intervals fit in one row; with more, only dots are drawn.
_MOST_STATES = 10  # In a backtest's figure: one for each colour.
_LEGEND_ROW = 0.08  # The height of a legend's entry, as a share of the y axis.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 3**0.5 / 2]])


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _finish(ax: Axes, x: str, y: str, *, headroom: bool = False) -> Axes:
    """Label the axes and add the legend, in new room at the top if the lines leave none."""
    ax.set(xlabel=x, ylabel=y)
    # The texts are set afterwards, since matplotlib hides labels that start with an underscore.
    drawn = [line for line in ax.lines if line.get_gid() == "named"]
    legend = ax.legend(drawn, [" "] * len(drawn), frameon=False, fontsize="small")
    if headroom:
        ax.autoscale(axis="y")
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + _LEGEND_ROW * len(drawn) * (high - low), auto=True)
        legend.set_loc("upper left")
    for text, line in zip(legend.get_texts(), drawn, strict=True):
        text.set(text=line.get_label(), parse_math=False)
    return ax


def _runs(given: Run | Iterable[Run]) -> tuple[Run, ...]:
    runs = as_tuple(given, "runs")
    if not all(isinstance(run, Run) for run in runs):
        raise ModelError("plot what wcmdp.simulate or wcmdp.compare returns")
    return runs


def _traces(given: Run | Iterable[Run]) -> list[tuple[str, Trace]]:
    runs, traces = _runs(given), []
    for run in runs:
        if run.trace is None:
            raise ModelError("this figure needs the trajectories: simulate with record=True")
        size = f", {run.arms:,} arms" if any(other.arms != run.arms for other in runs) else ""
        traces.append((run.name + size, run.trace))
    return traces


def _rotated(trace: Trace) -> Floats:
    if trace.rotated_cost is None:
        raise ModelError(
            "the rotated cost is defined for the average objective only, with "
            "hard budgets and no signal"
        )
    return trace.rotated_cost


def gain(
    runs: Run | Iterable[Run], ax: Axes | None = None, *, optimum: Mapping[int, float] | None = None
) -> Axes:
    """Gain against arms for each policy, with 95% intervals and the bound.

    ``optimum`` adds exact optimal gains, by number of arms.
    """
    found = _runs(runs)
    if any(run.model is not found[0].model for run in found):
        raise ModelError("these runs are of several models; plot those of one model at a time")
    ax, bounds = _axes(ax), {run.arms: run.bound for run in found}
    sizes = sorted(bounds)
    for at, name in enumerate(dict.fromkeys(run.name for run in found)):
        points = sorted(
            (run.arms, run.gain.mean, run.gain.half_width) for run in found if run.name == name
        )
        arms, means, widths = np.array(points).T
        # Hollow markers of falling size keep a policy in sight when a later one ties with it.
        marker, marker_size = _MARKERS[at % 8], max(9 - 2 * at, 5)
        (line,) = ax.plot(
            arms, means, mfc="none", lw=1.2, label=name, gid="named", marker=marker, ms=marker_size
        )
        widths = np.where(np.isfinite(widths), widths, 0)
        ax.errorbar(arms, means, widths, fmt="none", color=line.get_color(), capsize=2)
    if optimum:
        arms, values = np.array(sorted(optimum.items())).T
        ax.plot(arms, values, "k:", marker="x", label="exact optimum", gid="named")
    marker = "_" if len(sizes) == 1 else ""
    ax.plot(
        sizes,
        list(map(bounds.__getitem__, sizes)),
        "k--",
        marker=marker,
        ms=60,
        label="bound",
        gid="named",
    )
    ax.set_xscale("log")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(ax, "arms", "gain per arm")


def rotated_cost(runs: Run | Iterable[Run], ax: Axes | None = None) -> Axes:
    """The rotated cost at each step of the first replication."""
    traces, ax = _traces(runs), _axes(ax)
    for name, trace in traces:
        ax.plot(_rotated(trace)[0], lw=0.8, label=name, gid="named")
    return _finish(ax, "step", "rotated cost", headroom=True)


def distance(runs: Run | Iterable[Run], ax: Axes | None = None) -> Axes:
    """The 1-norm distance from x* at each step of the first replication."""
    traces, ax = _traces(runs), _axes(ax)
    for name, trace in traces:
        ax.plot(trace.distance[0], lw=0.8, label=name, gid="named")
    return _finish(ax, "step", "distance from x*", headroom=True)


def rotated_cost_distribution(runs: Run | Iterable[Run], ax: Axes | None = None) -> Axes:
    """The distribution function of the rotated cost, after the burn-in."""
    found = _runs(runs)
    traces, ax = _traces(found), _axes(ax)
    for run, (name, trace) in zip(found, traces, strict=True):
        costs = np.sort(_rotated(trace)[:, run.burn_in :], axis=None)
        ax.step(
            costs, np.arange(1, len(costs) + 1) / len(costs), where="post", label=name, gid="named"
        )
    return _finish(ax, "rotated cost", "share of steps at or below")


def simplex(runs: Run | Iterable[Run], ax: Axes | None = None) -> Axes:
    """Where a three-state population goes after the burn-in of the first replication, and x*."""
    found = _runs(runs)
    traces, model = _traces(found), found[0].model
    if any(len(run.model.states) != 3 for run in found):
        raise ModelError("the simplex is drawn for models of exactly 3 states")
    ax = _axes(ax)
    ax.plot(*_CORNERS[[0, 1, 2, 0]].T, color="0.6", lw=1)
    for run, (name, trace) in zip(found, traces, strict=True):
        counts = trace.counts[0, run.burn_in :]
        points = counts.reshape(len(counts), -1, 3).sum(axis=1) / run.arms @ _CORNERS
        ax.plot(*points.T, ".", ms=3, alpha=0.5, label=name, gid="named")
    steady = relax(model, arms=found[0].arms).occupancy.reshape(-1, 3).sum(axis=0)
    ax.plot(*steady @ _CORNERS, "k*", ms=9, label="x*", gid="named")
    for name, corner, side in zip(
        model.states.names, _CORNERS, ("top", "top", "bottom"), strict=True
    ):
        ax.text(corner[0], corner[1], name, ha="center", va=side, parse_math=False)
    ax.set(aspect="equal")
    ax.set_axis_off()
    return _finish(ax, "", "", headroom=True)


def resource_use(runs: Run | Iterable[Run], ax: Axes | None = None) -> Axes:
    """Each resource's use per arm at each step, as a mean over replications; budgets are dashed."""
    found = _runs(runs)
    traces = _traces(found)
    if not all(run.model.resources for run in found):
        raise ModelError("the model has no resources to draw")
    ax = _axes(ax)
    plot_steps = partial(ax.plot, drawstyle="steps-mid", lw=1)
    for run, (name, trace) in zip(found, traces, strict=True):
        resource_names = np.array([entry.stated.name for entry in budgets_of(run.model.resources)])
        for resource in run.model.resources:
            columns, label = resource_names == resource.name, resource.name
            label += f", all {columns.sum():,} groups" if columns.sum() > 1 else ""
            label += f" ({name})" if len(found) > 1 else ""
            (line,) = plot_steps(
                trace.use[:, :, columns].sum(axis=2).mean(axis=0), label=label, gid="named"
            )
            plot_steps(trace.budgets[:, columns].sum(axis=1), "--", color=line.get_color())
    return _finish(ax, "step", "use per arm", headroom=True)


def fit(found: Fit, ax: Axes | None = None) -> Axes:
    """A fit's probabilities with their 95% intervals, and the rows that have no data.

    With types, each dot is one type's probability. Of many transitions, the commonest are drawn.
    """
    if not isinstance(found, Fit):
        raise ModelError("plot what wcmdp.fit returns")
    shape = (-1, len(found.actions), len(found.states), len(found.states))
    chances, counts, low, high = (
        array.reshape(shape) for array in (found.transitions, found.counts, *found.interval())
    )
    counts, seen = counts.sum(axis=0), np.logical_or.reduce(found.seen.reshape(shape[:3]))
    # A row with no data gets one line, in the place of its transition to the same state.
    wanted = np.where(seen[..., None], counts > 0, np.eye(shape[2], dtype=bool))
    places = np.argwhere(wanted)
    places = places[np.sort(np.argsort(-counts[wanted], kind="stable")[:_MOST_TRANSITIONS])]
    ax, names = _axes(ax), []
    types = np.unique(np.linspace(0, len(chances) - 1, min(len(chances), _MOST_TYPES)).astype(int))
    offsets = np.linspace(-0.3, 0.3, len(types) + 2)[1:-1]
    for line, (action, state, target) in enumerate(places.tolist()):
        source = f"{found.actions.names[action]}: " if shape[1] > 1 else ""
        source += found.states.names[state]
        if not seen[action, state]:
            names.append(f"{source} (no data)")
            ax.hlines(line, 0, 1, color="0.7", linestyle=":")
            continue
        names.append(
            f"{source} to {found.states.names[target]} ({counts[action, state, target]:,})"
        )
        index, color = (types, action, state, target), f"C{action % 10}"
        if len(types) <= _MOST_INTERVALS:
            ax.hlines(line + offsets, low[index], high[index], color=color)
        ax.plot(
            chances[index],
            line + offsets,
            "o",
            color=color,
            ms=4 if len(types) <= _MOST_INTERVALS else 1.5,
        )
    ax.set_yticks(range(len(names)), names, fontsize="small", parse_math=False)
    ax.set(
        xlim=(-0.02, 1.02),
        ylim=(len(names) - 0.5, -0.5),
        xlabel="probability",
        ylabel="transition (times seen)",
    )
    return ax


def backtest(found: Backtest, ax: Axes | None = None) -> Axes:
    """Each state's predicted share by step, as a line, and its observed share, as dots.

    Of many states, those with the largest shares are drawn.
    """
    if not isinstance(found, Backtest):
        raise ModelError("plot what Fit.backtest returns")
    fullest = np.argsort(-(found.predicted + found.observed).max(axis=0), kind="stable")
    ax = _axes(ax)
    for state in np.sort(fullest[:_MOST_STATES]):
        name = found.states.names[state]
        (line,) = ax.plot(found.steps, found.predicted[:, state], "_-", label=name, gid="named")
        ax.plot(found.steps, found.observed[:, state], "o", mfc="none", color=line.get_color())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(
        ax, "held-out step", "share of arms: predicted line, observed dots", headroom=True
    )

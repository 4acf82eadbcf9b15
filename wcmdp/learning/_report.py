"""A fit in words."""

import textwrap
from collections.abc import Sequence

import attrs
import numpy as np

from wcmdp._util.display import table
from wcmdp.learning.chains import Posterior
from wcmdp.learning.features import ByFeatures
from wcmdp.model import Labels

_LITTLE_DATA = 20  # Steps under which a probability is not known to within about 0.2.
# These keep the report to about a page; `Fit.records` has everything.
_ROWS_SHOWN = 24
_TRANSITIONS_SHOWN = 4
_TYPES_SHOWN = 6
_VISIBLE = 0.0005  # A smaller chance prints as 0.000.


def _rows(posterior: Posterior, labels: Labels) -> list[str]:
    """A line for each row that has data, with its likeliest transitions."""
    low, high = posterior.interval(0.95, np.random.default_rng(0))
    counts, lines = posterior.evidence.successive(), []
    places = np.argwhere(posterior.seen)
    for place in map(tuple, places[:_ROWS_SHOWN]):
        chances = posterior.mean[place]
        likely = np.sort(np.argsort(-chances, kind="stable")[:_TRANSITIONS_SHOWN])
        names = [
            axis.names[at]
            for axis, at in zip(
                labels.pair_axes().values(), place[-len(labels.pair_axes()) :], strict=True
            )
        ]
        for at in (
            target for target in likely if chances[target] >= _VISIBLE or counts[place][target]
        ):
            figures = [
                f"{counts[place][at]:,.0f}",
                f"{chances[at]:.3f}",
                f"{low[place][at]:.3f} to {high[place][at]:.3f}",
            ]
            lines.append([*names, labels.states.names[at], *figures])
            names = [""] * len(names)
    header = [*labels.pair_axes(), "next state", "count", "chance", "95% interval"]
    shown = [table(header, lines, left=len(header) - 3)]
    if len(places) > _ROWS_SHOWN or len(labels.states) > _TRANSITIONS_SHOWN:
        shown.append(
            f"These are the likeliest transitions of {min(len(places), _ROWS_SHOWN)} "
            f"rows in {len(places):,}; records() has all."
        )
    return shown


def _thin_rows(posterior: Posterior, labels: Labels) -> list[str]:
    visits, notes = posterior.steps.sum(axis=3), []
    for chosen, text in (
        (~posterior.seen, "have no data"),
        (
            posterior.seen & (visits < _LITTLE_DATA),
            f"have little data (under {_LITTLE_DATA} steps)",
        ),
    ):
        places = np.argwhere(chosen)
        if len(places):
            named = "; ".join(labels.pair(*place) for place in places[:4]) + (
                "; and more" if len(places) > 4 else ""
            )
            notes.append(f"{len(places):,} of {chosen.size:,} rows {text}: {named}.")
    if not posterior.seen.all():
        notes.append(
            "In model(), a row with no data is forbidden, or else leads to the worst state."
        )
    return notes


def report(
    posterior: Posterior,
    labels: Labels,
    headline: str,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> str:
    """The counts, probabilities and intervals, then what to be wary of."""
    about_types = []
    features = [*posterior.fit.lines(), ""] if isinstance(posterior, ByFeatures) else []
    if labels.shape[0] > _TYPES_SHOWN and posterior.source is not None:
        about_types.append("The table pools the arms of the whole log.")
    elif labels.shape[0] > _TYPES_SHOWN:
        visits = posterior.steps.sum(axis=3)
        about_types.append(
            f"The table pools all {labels.shape[0]:,} types. Of their separate rows, "
            f"{np.mean(visits == 0):.0%} have no "
            f"data and {np.mean((visits > 0) & (visits < _LITTLE_DATA)):.0%} little."
        )
        if posterior.prior.counts.any() and not features:
            about_types.append(
                f"Those rely on the prior, a mixture of {len(posterior.prior.weights)}."
            )
    if about_types:
        pooled = (posterior.source or posterior).evidence.pooled()
        posterior = Posterior.of(pooled, posterior.possible, None, np.random.default_rng(0))
        labels = attrs.evolve(labels, types=None)
    texts = [f"Warning: {text}" for text in warnings]
    texts += [f"- {text}" for text in (*about_types, *_thin_rows(posterior, labels), *notes)]
    wrapped = [textwrap.fill(text, 88, subsequent_indent="  ") for text in texts]
    return "\n".join([headline, "", *_rows(posterior, labels), "", *features, *wrapped])

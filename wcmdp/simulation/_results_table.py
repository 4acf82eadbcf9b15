"""The result of comparing policies."""

import io
import math
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

import attrs

from wcmdp._display import Printable, number, table
from wcmdp._files import PathLike, inert, replacing, write_csv
from wcmdp.model import Model
from wcmdp.simulation._run import Run


@attrs.frozen
class Skipped:
    """A run that gave no result.

    Attributes
    ----------
    problem, name, arms
        The model's label, the policy's, and the size.
    reason
        The error's message.
    failed
        False if the policy only does not apply, or would pass a size limit.
    """

    problem: str
    name: str
    arms: int
    reason: str
    failed: bool

    def __str__(self) -> str:
        what = "failed" if self.failed else "was skipped"
        return f"{self.name} at {self.arms:,} arms on {self.problem} {what}: {self.reason}"


def label(models: tuple[Model, ...], model: Model) -> str:
    """A model's name, numbered where that does not tell it from the others."""
    name = model.name or "model"
    if sum((other.name or "model") == name for other in models) == 1:
        return name
    return f"{name} #{[id(other) for other in models].index(id(model)) + 1}"


@attrs.frozen(eq=False, repr=False)
class Comparison(Printable):
    """Runs by model, then size, then policy. Iterate over it, index it, or print it.

    Attributes
    ----------
    models
        The models compared on.
    runs
        The finished runs.
    skipped
        Those that did not apply or failed, each with the reason.
    """

    models: tuple[Model, ...]
    runs: tuple[Run, ...]
    skipped: tuple[Skipped, ...]

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, index: int) -> Run:
        return self.runs[index]

    def records(self) -> list[dict[str, Any]]:
        """One flat dict per run, ready for JSON or ``pandas.DataFrame``; None where unknown."""
        records = []
        for run in self.runs:
            figures = {
                "gain": run.gain.mean,
                "half_width": run.gain.half_width,
                "raw_gain": run.raw_gain.mean,
                "raw_half_width": run.raw_gain.half_width,
                "bound": run.bound,
                "share": run.share,
            }
            for resource, use in zip(run.model.resources, run.use.tolist(), strict=True):
                figures[f"use_{resource.name}"] = use
            records.append(
                {"problem": label(self.models, run.model), "policy": run.name, "arms": run.arms}
                | {key: value if math.isfinite(value) else None for key, value in figures.items()}
                | {
                    "steps": run.steps,
                    "burn_in": run.burn_in,
                    "replications": len(run.gain.samples),
                }
            )
        return records

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return `records` as CSV text, and write it to ``path`` if one is given."""
        records, text = self.records(), io.StringIO()
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [[record.get(key) for key in header] for record in records]
        write_csv(
            text, header, ([inert(v) if isinstance(v, str) else v for v in row] for row in rows)
        )
        if path is not None:
            with replacing(path, text=True) as file:
                file.write(text.getvalue())
        return text.getvalue()

    def __str__(self) -> str:
        return render(self, {})


def render(found: Comparison, optima: Mapping[int, float]) -> str:
    """The table and its notes, with a row after each size whose exact optimum is given."""
    many, rows = len(found.models) > 1, []

    def add(run: Run, name: str, gain: float, width: str) -> None:
        share = f"{gain / run.bound:.2%}" if run.bound > 0 else "-"
        figures = [f"{run.arms:,}", number(gain), width, number(run.bound), share]
        rows.append([label(found.models, run.model)] * many + [name, *figures])

    for run, following in zip_longest(found.runs, found.runs[1:]):
        add(run, run.name, run.gain.mean, number(run.gain.half_width, 2))
        if run.arms in optima and (following is None or following.arms != run.arms):
            add(run, "exact optimum", optima[run.arms], "0")
    header = ["problem"] * many + ["policy", "arms", "gain", "95% +/-", "bound", "share of bound"]
    notes = [""] * bool(found.skipped) + [str(entry) for entry in found.skipped]
    return "\n".join([table(header, rows, left=1 + many), *notes])

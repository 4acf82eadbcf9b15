"""The result of comparing policies."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import zip_longest

import attrs

from wcmdp._util.display import Record, Tabular, number, rows_of, table
from wcmdp._util.errors import InfeasibleError, WcmdpWarning
from wcmdp._util.files import PathLike, csv_text, write_csv
from wcmdp.model import Average, Model
from wcmdp.planning import whole_bound
from wcmdp.simulation._run import Run, remarks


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
class Comparison(Tabular):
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
    _initial: object = None

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, index: int) -> Run:
        return self.runs[index]

    def records(self) -> list[Record]:
        """One flat dict per run, ready for JSON or ``pandas.DataFrame``; None where unknown."""
        return [{"problem": label(self.models, run.model)} | run.records()[0] for run in self.runs]

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return `records` as CSV text, and write it to ``path`` if one is given."""
        text = csv_text(*rows_of(self.records()))
        if path is not None:
            write_csv(path, text)
        return text

    def __str__(self) -> str:
        return render(self, {})


# The whole-arm bound gets a column if it is under the fluid bound by this share. By judgement: it
# must exceed the 0.01% to which shares are printed.
_TIGHTER = 5e-4
# Past this many arms it is not computed, as it takes integer programs and the two bounds draw
# together. Set by judgement.
_FEW_ARMS = 200


def tighter_bound(model: Model, arms: int, bound: float) -> float | None:
    """The whole-arm bound, where it is noticeably under the fluid ``bound``."""
    if arms > _FEW_ARMS:
        return None
    # The relaxation has already issued the same warnings.
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        try:
            whole = whole_bound(model, arms)
        except InfeasibleError:
            return None
    return whole if whole < bound - _TIGHTER * abs(bound) else None


def _with_start(found: Comparison, run: Run) -> Model:
    """The run's model with the simulated start, which changes any bound but an average's."""
    if found._initial is None or isinstance(run.model.objective, Average):
        return run.model
    return run.model.replace(initial=found._initial)


def whole_bounds(found: Comparison) -> list[float | None]:
    """`tighter_bound` for each run."""
    return [tighter_bound(_with_start(found, run), run.arms, run.bound) for run in found.runs]


def _share(gain: float, bound: float | None) -> str:
    return f"{gain / bound:.2%}" if bound is not None and bound > 0 else "-"


def render(found: Comparison, optima: Mapping[int, float]) -> str:
    """The table and its notes, with a row after each size whose exact optimum is given."""
    whole_arm_bounds, rows = whole_bounds(found), []
    for run, following, whole in zip_longest(found.runs, found.runs[1:], whole_arm_bounds):
        entries = [(run.name, run.gain.mean, number(run.gain.half_width, 2))]
        if run.arms in optima and (following is None or following.arms != run.arms):
            entries.append(("exact optimum", optima[run.arms], "0"))
        rows += [
            {
                "problem": label(found.models, run.model),
                "policy": name,
                "arms": f"{run.arms:,}",
                "gain": number(gain),
                "95% +/-": width,
                "bound": number(run.bound),
                "share of bound": _share(gain, run.bound),
                "whole-arm bound": "-" if whole is None else number(whole),
                "share of that": _share(gain, whole),
            }
            for name, gain, width in entries
        ]
    header = list(rows[0]) if len(found.models) > 1 else list(rows[0])[1:]
    if all(whole is None for whole in whole_arm_bounds):
        header = header[:-2]
    lines = [
        table(header, [[row[key] for key in header] for row in rows], left=header.index("arms"))
    ]
    notes = [f"{run.name} at {run.arms:,} arms, {line}" for run in found for line in remarks(run)]
    notes += [
        f"{run.name} at {run.arms:,} arms, the gain is over the whole-arm bound by chance or start"
        for run, whole in zip(found, whole_arm_bounds, strict=True)
        if whole is not None and whole + _TIGHTER / 10 * abs(whole) < run.gain.mean <= run.bound
    ]
    notes += map(str, found.skipped)
    return "\n".join([*lines, "", *notes] if notes else lines)

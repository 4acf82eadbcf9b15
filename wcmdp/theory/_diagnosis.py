"""Which guarantee applies to a model, in plain words."""

import textwrap
from typing import Literal

import attrs

from wcmdp._util.display import Printable, number, table
from wcmdp._util.errors import InfeasibleError, TooLargeError
from wcmdp.control.allocation import unit_costs
from wcmdp.layout import Fluid, fluid_of
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum, stuck_arms
from wcmdp.solvers import SolverLike, as_solver
from wcmdp.theory._local import MAX_CELLS, LocalProperties, LocalRule, examine
from wcmdp.theory._mixing import couples, mixing
from wcmdp.theory._structure import Chain, affordable, bound_warnings, chains, union_over_signals

_VERDICTS = {
    "none": "none. LP-update may still do well: simulate it against the bound.",
    "sqrt": "with a long enough horizon, LP-update is within O(1/sqrt N) of the bound "
    "(Theorem 4.1).",
    "exponential": "with a long enough horizon, LP-update's gap falls exponentially in N "
    "(Theorem 4.2), for those N that make the budget a whole number of pulls. This takes the "
    "plans to be unique (Assumption 4), which is not checked; O(1/sqrt N) holds in any case.",
}
_STABLE = 1 - 1e-9  # A spectral radius must be under 1 by more than rounding.
_MOST_CHAINS_SHOWN = 5  # Keeps the printed diagnosis of many types short.
_ANSWERS = {True: "yes", False: "no", None: "unknown"}


@attrs.frozen(eq=False, repr=False)
class Diagnosis(Printable):
    """What the theorems say of a model. None means not decided, and is never a guess.

    Attributes
    ----------
    guarantee
        How LP-update's gap to the bound is proved to fall with the number of arms.
    mixes, k, rho
        Assumption 1, with the least k for which rho_k > 0, and that rho_k.
    chains
        The chain's structure: one entry for each distinct transition graph among the types.
    unique, unique_duals
        Whether the relaxation has one optimum, and one set of prices and storage.
    non_degenerate
        Assumption 2: the constraints that are tight at y* are linearly independent.
    stable, spectral_radius, local_rule
        Assumption 3, leaving out the eigenvalue 1. All None at a degenerate optimum.
    warnings
        Reasons why the bound may be out of reach or meaningless.
    advice
        What each failed assumption means, and what to do about it.
    """

    guarantee: Literal["none", "sqrt", "exponential"]
    mixes: bool | None
    k: int | None
    rho: float | None
    chains: tuple[Chain, ...]
    unique: bool | None
    unique_duals: bool | None
    non_degenerate: bool | None
    stable: bool | None
    spectral_radius: float | None
    local_rule: LocalRule | None
    warnings: tuple[str, ...]
    advice: tuple[str, ...]

    def __str__(self) -> str:
        mixed = {True: f"k = {self.k}", False: "rho_k = 0 for every k", None: ""}[self.mixes]
        mixed += f", rho_k = {number(self.rho)}" if self.rho else ""
        radius = self.spectral_radius
        rows = [
            ["mixes (Assumption 1)", _ANSWERS[self.mixes], mixed],
            ["unique optimum", _ANSWERS[self.unique], ""],
            ["unique duals", _ANSWERS[self.unique_duals], ""],
            ["non-degenerate (Assumption 2)", _ANSWERS[self.non_degenerate], ""],
            [
                "stable (Assumption 3)",
                "not defined" if self.non_degenerate is False else _ANSWERS[self.stable],
                "" if radius is None else f"spectral radius {number(radius)}",
            ],
        ]
        notes = [f"Classes: {chain}" for chain in self.chains[:_MOST_CHAINS_SHOWN]]
        notes += [f"Warning: {text}" for text in self.warnings] + [
            f"- {text}" for text in self.advice
        ]
        verdict = f"Guarantee: {_VERDICTS[self.guarantee]}"
        first, *rest = (
            textwrap.fill(text, 88, subsequent_indent="  ") for text in [verdict, *notes]
        )
        return "\n".join([first, "", table(["check", "holds", "detail"], rows, left=3), "", *rest])


def _about_mixing(mixes: bool | None, coupled: bool | None) -> list[str]:
    if mixes is False:
        return [
            "Arms need not forget where they started, so the gain may depend on the start. Keep "
            "the default terminal value, and simulate from the starts that you expect. If arms "
            "can in truth be reset or replaced, a small chance of that restores mixing."
        ]
    if mixes is None:
        return [
            "The search for k passed its limit of work. Simulate from several starts, or "
            "diagnose a version with fewer states."
        ]
    if not coupled:
        return [
            "Assumption 1 holds, but the proof also needs one arm to be able to join another "
            "without using more of any budget, which was not shown (theory.coupling_coefficient). "
            "It is easiest with '<=' budgets and an action that is free in every state. "
            "Simulate from several starts."
        ]
    return []


def _about_optimum(
    fluid: Fluid, local: LocalProperties, stable: bool | None, bandit: bool
) -> list[str]:
    if not fluid.average:
        return [
            f"The theorems concern the long-run average, and this model maximises the "
            f"{fluid.model.objective}. Its bound still holds."
        ]
    if local.non_degenerate is None:
        return [f"The optimum is examined only up to {MAX_CELLS:,} states, counted over all types."]
    advice = {
        "The relaxation has several optima, and the checks describe one of them. A small "
        "preference in the rewards makes it unique.": not local.unique,
        "The duals are not unique, so a price is one of a range. Keep terminal='storage', "
        "which picks duals that penalise every wrong action.": not local.unique_duals,
        "The optimum is degenerate: a state is never visited, or a budget is spent with no "
        "state split between actions. Expect a gap of order 1/sqrt N. A slightly different "
        "budget often cures the latter.": not local.non_degenerate,
        "The steady state is unstable: a fixed priority drifts away from it. Prefer LP-update "
        "to LP-priority, and use choose_horizon.": stable is False,
        "The exponential rate is proved only for identical arms with two actions and one "
        "binding unit-cost resource. With several resources, rounding alone costs "
        "O(1/N).": bool(stable) and not bandit,
    }
    return [text for text, applies in advice.items() if applies]


def diagnose(model: Model, solver: SolverLike = "highs", *, arms: int | None = None) -> Diagnosis:
    """Check the assumptions of the theorems, and say which guarantee applies.

    ``solver`` and ``arms`` are as in `relax`.

    Examples
    --------
    >>> import wcmdp
    >>> found = wcmdp.diagnose(wcmdp.problem("rmab/yan"))
    >>> found.guarantee, found.stable
    ('sqrt', False)
    """
    fluid, chosen = fluid_of(model, arms), as_solver(solver)
    layout, structure = fluid.layout, chains(union_over_signals(fluid), affordable(fluid))
    beyond = _beyond_the_theorems(fluid)
    examined = fluid.average and not beyond and layout.cells <= MAX_CELLS
    try:
        solved = FluidOptimum(fluid, chosen, "flat" if examined else "auto")
    except (InfeasibleError, TooLargeError):
        if fluid.average:
            raise
        solved = None  # The checks of the chain's structure need no optimum.
    local, warnings = LocalProperties(), []
    if solved is not None:
        local = examine(solved) if examined else local
        warnings = bound_warnings(solved, structure) if fluid.average else []
        if not any(chain.absorbing for _, chain in structure) or not warnings:
            warnings += filter(None, [stuck_arms(solved)])
    mixes, k, rho = mixing(model) if len(fluid.layouts) == 1 else (None, None, None)
    coupled = not beyond and mixes and couples(layout)
    stable = None if local.radius is None else local.radius < _STABLE
    bandit = layout.types == 1 and local.binding == 1 and unit_costs(layout) is not None
    guarantee: Literal["none", "sqrt", "exponential"] = "none"
    if coupled and fluid.average:
        guarantee = "exponential" if bandit and stable and local.unique else "sqrt"
    advice = beyond or [
        *(_about_mixing(mixes, coupled) if fluid.average else []),
        *_about_optimum(fluid, local, stable, bandit),
    ]
    return Diagnosis(
        guarantee,
        mixes,
        k,
        rho,
        tuple(chain for _, chain in structure),
        local.unique,
        local.unique_duals,
        local.non_degenerate,
        stable,
        local.radius,
        local.rule,
        tuple(warnings),
        tuple(advice),
    )


def _beyond_the_theorems(fluid: Fluid) -> list[str]:
    """Advice on each feature of the model that the theorems do not cover."""
    advice = []
    if len(fluid.layouts) > 1:
        advice.append(
            "The theorems concern arms that move independently, and these share a signal."
        )
        if not fluid.chain.is_clock:
            advice.append(
                "The bound still holds, but may stay out of reach however many arms there are. "
                "relax(model, memory=k) tightens it."
            )
    if fluid.constraints:
        advice.append("The theorems do not cover user constraints. The bound still holds.")
    elif fluid.has_more_than_hard_budgets:
        advice.append(
            "The theorems concern hard budgets at every step, and one of these carries over or has "
            "a penalty. The bound still holds."
        )
    return advice

"""Models, populations and plans that reach the awkward cases on purpose."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypedDict, cast

import attrs
import numpy as np
from hypothesis import reject
from hypothesis import strategies as st
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp._util.arrays import Array, Flags, Floats, apportion
from wcmdp._util.errors import InfeasibleError
from wcmdp.control.one_step import best_allocation
from wcmdp.layout import Fluid, Moment, Population, layout_of
from wcmdp.model import BySignal, Model, Resource, Signal
from wcmdp.planning import shares_of, solve
from wcmdp.solvers import HIGHS
from wcmdp.testing._features import Drawing, with_features
from wcmdp.testing._support import reward_size

# Hypothesis picks each case's structure; a seeded generator fills in its numbers.
_generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
_CHAINS = ("dense", "dense", "sparse", "deterministic", "periodic", "absorbing", "tied", "still")


_FLAWS = ("penalty", "rare", "tails")


def _chain(structure: str, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
    """``[type, action, state, next state]``: random transitions with the named structure."""
    size, stay = shape[-1], np.eye(shape[-1])
    weights = rng.integers(1, 10, (*shape, size)).astype(float)
    if structure in ("sparse", "absorbing"):
        weights = weights * (rng.random(weights.shape) < 0.4) + stay[rng.integers(size, size=shape)]
    if structure == "absorbing":
        weights[..., -1, :] = stay[-1]
    if structure == "deterministic":
        weights = stay[rng.integers(size, size=shape)]
    if structure == "periodic":
        period = size if size % 2 else 2
        weights *= np.arange(size) % period == (np.arange(size)[:, None] + 1) % period
    if structure == "tied":
        weights[:] = weights[:, :1]
    if structure == "still":
        weights[:, 0] = stay
    return weights / weights.sum(axis=-1, keepdims=True)


@st.composite
def models(
    draw: st.DrawFn,
    max_states: int = 5,
    max_actions: int = 3,
    max_resources: int = 3,
    *,
    senses: Sequence[str] = ("<=", "==", ">="),
    max_types: int = 1,
    masks: bool = True,
    extreme_units: bool = True,
    badly_scaled: bool = False,
    max_signals: int = 1,
    holds: Sequence[str] = ("step",),
    objectives: Collection[str] = ("average",),
    features: Collection[str] = (),
) -> Model:
    """Draw a model whose budgets can be met from any states by any multiple of 4 arms.

    Among them are ties, sparse and deterministic rows, periodic and absorbing chains, one state,
    one action, no resource, zero and slack budgets, masks, and units from 1e-9 to 1e9. With only
    ``"<="`` in ``senses``, one action is free and any number of arms will do.

    ``badly_scaled`` adds huge penalties, rare costly transitions and negligible probabilities. With
    ``max_signals`` over 1, transitions and rewards depend on a signal or a clock. ``holds`` may
    list ``"step"``, ``"cumulative"``, ``"average"`` and ``"penalty"``.

    ``objectives`` may list ``"average"``, ``"discounted"`` and ``"deadline"``. Each of the
    ``features`` is added to about half of the models that can have it: ``"budgets by step"``,
    ``"budgets by signal"``, ``"openings"``, ``"state limits"`` (soft ones), ``"registers"``
    (fleets with ``per=`` and ``times=``, which fix the number of arms) and ``"constraints"`` (for
    up to 1,000 arms). Either may be ``"all"``.
    """
    rng, types = draw(_generators), draw(st.integers(1, max_types))
    # Sizes of 1 are drawn, but are not what Hypothesis favours.
    states, actions = (
        draw(st.sampled_from([*range(2, most + 1), 1])) for most in (max_states, max_actions)
    )
    shape = types, actions, states
    units = st.sampled_from([1.0, 1.0, 1e-9, 1e9] if extreme_units else [1.0])
    transitions = _chain(draw(st.sampled_from(_CHAINS)), rng, shape)
    levels = draw(st.sampled_from([1000, 1000, 3, 2]))  # Few levels make ties.
    rewards = (
        rng.integers(levels, size=shape) / (levels - 1) - draw(st.sampled_from([0, 1]))
    ) * draw(units)

    drawn = [
        draw(st.sampled_from(senses))
        for _ in range(draw(st.sampled_from([*range(1, max_resources + 1), 0])))
    ]
    free = draw(st.integers(0, actions - 1))
    # One mixture of actions, the same in every state, meets all budgets by construction.
    mixture = np.eye(actions)[free]
    if set(drawn) - {"<="}:
        mixture = rng.multinomial(4, np.full(actions, 1 / actions)) / 4
    resources = []
    for k, sense in enumerate(drawn):
        form = draw(st.sampled_from(["unit", "by action"] + ["by state"] * (sense != "==")))
        use = (
            np.ones(shape)
            if form == "unit"
            else rng.integers(4, size=(actions, 1)) * np.ones(shape)
        )
        if form == "by state":
            use = rng.integers(0, 21, shape) / 10
        use[:, free] = 0
        budget = mixture @ (use.min(axis=(0, 2)) if sense == ">=" else use.max(axis=(0, 2)))
        if sense == "<=":
            budget += draw(st.sampled_from([0.3, 0.1, 0.29, 0.5, 0.0, 10.0]))
            if use.any():  # Any more would look like a total.
                budget = min(budget, 1.4 * use.max())
        unit = draw(units)
        resource = Resource(
            f"r{k}", (use if types > 1 else use[0]) * unit, budget * unit, sense=sense
        )
        resources.append(_held(resource, draw(st.sampled_from(holds)), np.ptp(rewards) / unit))
    allowed = np.ones(shape, dtype=bool)
    if masks and draw(st.booleans()):
        allowed = (rng.random(shape) < 0.6) | (mixture > 0)[:, None]
    if badly_scaled:
        _scale_badly(draw(st.sampled_from(_FLAWS)), rng, transitions, rewards, mixture > 0)
    is_sparse, values = draw(st.booleans()), draw(st.integers(1, max_signals))

    def public(array: Array) -> Array:
        return array if types > 1 else array[0]

    def matrices(dense: Floats) -> object:
        each = (
            [list(map(sparse.csr_array, by_action)) for by_action in dense] if is_sparse else dense
        )
        return each if types > 1 else each[0]

    given_transitions, given_rewards, signal = (
        matrices(transitions),
        cast(object, public(rewards)),
        None,
    )
    if values > 1:
        others = [_chain(draw(st.sampled_from(_CHAINS)), rng, shape) for _ in range(values - 1)]
        given_transitions = BySignal(map(matrices, [transitions, *others]))
        given_rewards = BySignal(public(rng.permuted(rewards, axis=2)) for _ in range(values))
        signal = Signal(
            _chain(draw(st.sampled_from(_CHAINS)), rng, (1, 1, values))[0, 0], initial=0
        )
    names = list(map(str, range(types))) if types > 1 else None
    plain = Model(
        given_transitions,
        given_rewards,
        resources,
        allowed=public(allowed),
        types=names,
        signal=signal,
    )
    drawing = Drawing(draw, rng, mixture > 0, reward_size(plain))
    return with_features(plain, objectives, features, drawing)


def _held(resource: Resource, hold: str, price: float) -> Resource:
    if hold == "penalty":
        return attrs.evolve(resource, penalty=price / 2)
    return (
        resource
        if (hold, resource.sense) == ("cumulative", "==")
        else attrs.evolve(resource, hold=hold)
    )


def _scale_badly(
    flaw: str, rng: Generator, transitions: Floats, rewards: Floats, needed: Flags
) -> None:
    """Add numbers of a very different magnitude. The ``needed`` actions get no penalty."""
    size, huge = np.abs(rewards).max() or 1.0, 10.0 ** rng.integers(7, 13)
    if flaw == "penalty":
        rewards[(rng.random(rewards.shape) < 0.5) & ~needed[:, None]] = -huge * size
    elif flaw == "tails":
        transitions += 10.0 ** -rng.integers(9, 40, transitions.shape) * (
            transitions.sum(axis=(1, 2), keepdims=True) > 0
        )
    elif rewards.shape[2] > 1:  # The last state becomes a rare failure, which is left at once.
        transitions[..., 0] += transitions[..., -1]
        transitions[..., -1] = rng.random(rewards.shape) / huge
        transitions[:, :, -1, -1], rewards[..., -1] = 0, -huge * size
    transitions /= transitions.sum(axis=3, keepdims=True)


@st.composite
def populations(draw: st.DrawFn, model: Model, max_arms: int = 40) -> Array:
    """Draw arms per ``[state]`` for which some whole-arm action meets the budgets.

    Empty states and a single crowded one are common. Types get their default numbers of arms.
    A fleet fixes the number of arms.
    """
    layout, rng = layout_of(model), draw(_generators)
    wanted, crowding = draw(st.integers(1, max_arms)), draw(st.sampled_from([1.0, 0.2, 0.02]))
    weights = layout.by_type((rng.gamma(crowding, size=layout.cells) + 1e-200) * layout.present)
    near = range(max(wanted - 20, 1), min(wanted + 20, max_arms) + 1)
    for arms in [model.arms] if model.arms else sorted(near, key=lambda n: abs(n - wanted)):
        population = Population(model, arms)
        counts = apportion(weights, population.sizes).reshape(-1)
        try:
            for signal in range(len(population.layouts)):
                best_allocation(
                    population, counts, Moment(0, signal), np.zeros(layout.allowed.shape)
                )
        except InfeasibleError:
            continue
        return layout.public_states(counts).copy()
    return reject()


@st.composite
def plans(
    draw: st.DrawFn, model: Model, x: ArrayLike | None = None, arms: int | None = None
) -> Array:
    """Draw an occupancy ``[action, state]`` within the budgets: a vertex, or a mix of two.

    ``x`` fixes the share of arms in each state. ``arms`` is as in `wcmdp.relax`. The budgets are
    those of the first step, and of the signal's first value.
    """
    layout, rng = layout_of(model), draw(_generators)
    if x is None:
        crowding = draw(st.sampled_from([1.0, 0.1]))
        weights = layout.by_type((rng.gamma(crowding, size=layout.cells) + 1e-3) * layout.present)
        weights = np.floor(weights / weights.max(axis=1, keepdims=True) * 64)
        x = layout.public_states((weights / weights.sum(axis=1, keepdims=True)).reshape(-1))
    fluid = Fluid(model) if arms is None else Population(model, arms)
    problem = fluid.horizon(1, np.zeros(layout.cells), chain=fluid.chain.starting_at(0))
    start, ends = fluid.starting_from(shares_of(fluid, x)), []
    try:
        for _ in range(2):
            valued = attrs.evolve(
                layout, rewards=rng.normal(size=layout.allowed.shape) * layout.allowed
            )
            found = solve(
                attrs.evolve(problem, layouts=(valued,) * len(fluid.layouts)), start, HIGHS, "flat"
            )
            ends.append(layout.public_pairs(found.occupancy[0]))
    except InfeasibleError:
        return reject()
    share = draw(st.sampled_from([0.0, 0.5, rng.random()]))
    return (1 - share) * ends[0] + share * ends[1]


class Facts(TypedDict):
    """Keyword arguments of `wcmdp.Controller.propose`."""

    totals: dict[str, float]
    force: dict[Hashable, str]
    forbid: dict[Hashable, list[str]]


@st.composite
def facts(draw: st.DrawFn, model: Model, states: Mapping[Hashable, Hashable]) -> Facts:
    """Draw a day's ``totals``, ``force`` and ``forbid``, for arms with these ``states`` by id.

    They are valid arguments of `wcmdp.Controller.propose`, but may leave no action within the
    hard budgets. Only actions that every type allows in a state are forced, and one of those
    always stays open.
    """
    population, layout = Population(model, len(states)), layout_of(model)
    usual = zip(model.resource_names, population.totals(Moment()), layout.use_units, strict=True)
    found = Facts(totals={}, force={}, forbid={})
    for name, total, one_use in usual:
        changed = draw(st.sampled_from([None, total + one_use, total / 2, 0.0, total]))
        if changed is not None:
            found["totals"][name] = float(changed)
    is_allowed = np.logical_and.reduce(layout.by_type(layout.allowed), axis=1)
    for arm in draw(st.lists(st.sampled_from(list(states)), max_size=3, unique=True)):
        state = model.states.position(states[arm], "state")
        actions = [model.actions.names[at] for at in np.flatnonzero(is_allowed[:, state])]
        is_forced = draw(st.booleans())
        if actions and is_forced:
            found["force"][arm] = draw(st.sampled_from(actions))
        elif len(actions) > 1:
            found["forbid"][arm] = [draw(st.sampled_from(actions))]
    return found

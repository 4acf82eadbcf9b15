"""Whether arms forget where they started (Assumption 1).

The *free* or passive action is each state's cheapest. A *law* is a distribution over states.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from wcmdp._util.arrays import Array, whole_number
from wcmdp._util.errors import NotApplicableError, TooLargeError
from wcmdp.layout import Layout, laid_out, layout_of
from wcmdp.model import Model

# These limits trade the time of a diagnosis against how often it answers "unknown". They are set
# by judgement.
MAX_WORK = 2 * 10**9  # Arithmetic operations for one coefficient.
_MAX_STEPS = 200  # The greatest k that is tried. It must stay under Python's recursion limit.
_MAX_SUPPORTS = 3000  # Distinct supports after k steps, whose number can grow exponentially.
_MAX_SEQUENCES = 20_000  # Sequences of k actions, each of which takes a Python call.
_MAX_DENSE = 5e7  # Entries of the kernel as a dense array: 400 MB.
_CALL_WORK = 10**4  # The overhead charged for each support and action, in operations.
# Searches whose operations are cheaper may take these multiples of `MAX_WORK`.
_SUPPORT_WORK = 50.0  # The search over the supports of all action sequences.
_CONSTANT_WORK = 5.0  # Each search that repeats one action, where that one was undecided.
_COUPLING_WORK = 20  # The search for a positive coupling coefficient.


def _only_layout(model: Model) -> Layout:
    if len(laid_out(model).layouts) > 1:
        raise NotApplicableError("mixing is defined for arms that share no signal; use diagnose")
    return layout_of(model)


def _check_work(layout: Layout, sequences: float, what: str) -> None:
    if sequences * layout.types * layout.states**3 > MAX_WORK:
        raise TooLargeError(f"{what} would pass the limit of {MAX_WORK:.0e} operations")


def _chains(layout: Layout) -> tuple[Array, Array]:
    """``[action, type, state, next state]``, and the free action's chain.

    A forbidden action is read as the free one, and a state that a type lacks as its first.
    """
    present = layout.by_type(layout.present)
    cells = np.where(present, np.arange(layout.states), present.argmax(axis=1)[:, None])
    cells = cells + layout.states * np.arange(layout.types)[:, None]
    free = layout.blocks[layout.cheapest[cells], cells]
    return np.where(layout.allowed[:, cells, None], layout.blocks[:, cells], free), free


def _overlaps(one: Array, other: Array) -> Array:
    """``[type, state, state]``: the mass that two ``[type, state, next state]`` laws share."""
    rows = [np.minimum(one[:, [state]], other).sum(axis=2) for state in range(one.shape[1])]
    return np.stack(rows, axis=1)


def ergodicity_coefficient(model: Model, k: int = 1) -> float:
    """Return rho_k of equation (10).

    It is the least overlap between the k-step law from any state under any sequence of actions
    and the k-step law from any state under the free action. With types, it is their least.

    Raises
    ------
    TooLargeError
        If ``types * actions**k * states**3`` passes 2e9, or ``actions**k`` passes 20,000.

    Examples
    --------
    >>> import wcmdp
    >>> round(wcmdp.theory.ergodicity_coefficient(wcmdp.problem("rmab/yan"), 1), 6)
    0.144983
    """
    layout, k = _only_layout(model), whole_number(k, "k")
    sequences = layout.actions ** min(k, 64)
    _check_work(
        layout, sequences if sequences <= _MAX_SEQUENCES and k <= _MAX_STEPS else np.inf, f"rho_{k}"
    )
    chains, free = _chains(layout)
    passive_law = np.linalg.matrix_power(free, k)

    def least(law: Array, left: int) -> float:
        if not left:
            return float(_overlaps(law, passive_law).min())
        return min(least(law @ chain, left - 1) for chain in chains)

    return min(least(np.eye(layout.states), k), 1.0)


def _coupling_coefficients(layout: Layout) -> Iterator[float]:
    """Yield the coupling coefficient for k = 1, 2, ...

    ``followers`` holds the follower's transitions by the leader's action, for each way to follow
    that uses no more of any budget. ``met[type, state, state]`` is a lower bound on the probability
    that the two arms have met, which a recursion extends by one step at a time.
    """
    _check_work(layout, layout.actions, "the coupling coefficient")
    chains, free = _chains(layout)
    use, allowed = layout.by_type(layout.use), layout.by_type(layout.allowed)
    present = layout.by_type(layout.present)
    followers = []
    passive_use = layout.at_cheapest(layout.use)
    if (layout.signs > 0).all() and (layout.use >= 0).all() and not passive_use.any():
        followers.append(np.broadcast_to(free, chains.shape))
    first = np.take_along_axis(use, present.argmax(axis=1)[None, None, :, None], axis=3)
    if ((use == first) | ~present).all() and (
        (allowed == allowed.any(2, keepdims=True)) | ~present
    ).all():
        followers.append(chains)
    same = np.eye(layout.states, dtype=bool)
    overlaps = [np.array(list(map(_overlaps, chains, other))) for other in followers]
    met = [np.where(same, 1, overlap.min(axis=0)) for overlap in overlaps]
    while True:
        yield min(max((float(chance.min()) for chance in met), default=0.0), 1.0)
        for at, (other, overlap) in enumerate(zip(followers, overlaps, strict=True)):
            later = np.maximum(overlap, chains @ met[at] @ other.swapaxes(-1, -2))
            met[at] = np.where(same, 1, later.min(axis=0))


def coupling_coefficient(model: Model, k: int = 1) -> float:
    """Return a lower bound on the chance that two arms couple within k steps, at no extra use.

    This is what the proof of Lemma C.1 needs. The leading arm may choose its actions by its
    state, which rho_k leaves out. The follower takes the free action, where all budgets are
    ``<=`` and there is one. Or it copies the leader, where consumption and the allowed actions
    do not depend on the state. If neither is possible, the result is 0.
    """
    return next(islice(_coupling_coefficients(_only_layout(model)), whole_number(k, "k") - 1, None))


def couples(layout: Layout) -> bool | None:
    """Whether the coupling coefficient turns positive; None if the search is cut short."""
    steps = min(
        layout.states**2,
        _MAX_STEPS,
        _COUPLING_WORK * MAX_WORK // (layout.allowed.size * layout.states**2) + 1,
    )
    try:
        return any(islice(_coupling_coefficients(layout), steps)) or (
            False if steps == layout.states**2 else None
        )
    except TooLargeError:
        return None


def _least_mixing_steps(chains: Array, free: Array, work_left: list[float]) -> int | None:
    """For one type: the least k with rho_k > 0, or 0 if there is none, or None if undecided.

    rho_k is 0 exactly when two of the laws have disjoint supports. The set of all supports after
    k steps determines the next one, so once it repeats, every later k has been seen.
    ``work_left`` holds one number, the operations still allowed, which is reduced in place.
    """
    steps, passive_step = (chains > 0).astype(np.float32), (free > 0).astype(np.float32)
    supports = passive_supports = np.eye(len(free), dtype=np.float32)
    seen = set()
    for k in range(1, _MAX_STEPS + 1):
        work_left[0] -= len(steps) * len(supports) * (free.size + _CALL_WORK)
        if len(supports) > _MAX_SUPPORTS or work_left[0] < 0:
            break
        packed = np.unique(
            np.packbits(supports @ steps > 0, axis=2).reshape(len(steps) * len(supports), -1),
            axis=0,
        )
        supports = np.unpackbits(packed, axis=1, count=len(free)).astype(np.float32)
        passive_supports = (passive_supports @ passive_step > 0).astype(np.float32)
        if (supports @ passive_supports.T).all():
            return k
        key = packed.tobytes(), np.packbits(passive_supports > 0).tobytes()
        if key in seen:
            return 0
        seen.add(key)
    return None


def mixing(model: Model) -> tuple[bool | None, int | None, float | None]:
    """Decide Assumption 1 from the supports. Returns the verdict, a k, and rho_k if in reach."""
    layout = layout_of(model)
    if layout.allowed.size * layout.states > _MAX_DENSE:
        return None, None, None
    chains, free = _chains(layout)
    patterns = np.packbits(chains.swapaxes(0, 1).reshape(layout.types, -1) > 0, axis=1)
    work_left, found = [_SUPPORT_WORK * MAX_WORK], []
    for arm_type in np.unique(patterns, axis=0, return_index=True)[1]:
        k = _least_mixing_steps(chains[:, arm_type], free[arm_type], work_left)
        if k is None and any(  # One constant action may already keep two arms apart for good.
            _least_mixing_steps(
                chain[None], free[arm_type], [_CONSTANT_WORK * MAX_WORK if work_left[0] > 0 else 0]
            )
            == 0
            for chain in chains[:, arm_type]
        ):
            k = 0
        if k == 0:
            return False, None, 0.0
        found.append(k)
    if None in found:
        return None, None, None
    k = max(entry or 0 for entry in found)
    try:
        return True, k, ergodicity_coefficient(model, k)
    except TooLargeError:
        return True, k, None

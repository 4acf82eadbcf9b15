"""The models that the files in the ``format_`` folders hold. Neither may ever change."""

from scipy import sparse

from wcmdp import BySignal, Deadline, Discounted, Model, Resource, Signal

MOVES = [[[0.8, 0.2], [0, 1]], [[1, 0], [1 / 3, 2 / 3]]]
STORED = {
    "dense": Model(
        MOVES,
        [[1, 0], [-0.1, -1e-9]],
        [Resource("crew [h]", [0, 1], 0.1), Resource("$", [[0, 0], [1, 2]], total=7, sense=">=")],
        ["up", "défaillant"],
        ["run", "repair"],
        [[True, True], [False, True]],
        name="machines",
    ),
    "sparse": Model(
        list(map(sparse.csr_array, MOVES)),
        [[1, 0], [0, 0]],
        objective=Discounted(0.9),
        initial=[0.25, 0.75],
    ),
    "types": Model(
        [MOVES, MOVES[::-1]],
        [[[1, 0], [0, 0]], [[2, 0], [0, 1]]],
        [Resource("crew", [[[0, 0], [1, 1]], [[0, 0], [2, 2]]], [0.1, 0.2], sense="==")],
        types=["old", "new"],
        shares=[0.3, 0.7],
        objective=Deadline(2, [[1, 0], [2, 0]]),
        initial=[[1, 0], [0.5, 0.5]],
    ),
    "sparse_types": Model([list(map(sparse.csr_array, MOVES))] * 3, [[1, 0], [0, 0]]),
}
STORED_2 = {
    "signal": Model(
        BySignal([MOVES, MOVES[::-1]]),
        BySignal([[[1, 0], [0, 0]], [[2, 0], [0, 1]]]),
        [Resource("crew", BySignal([[0, 1], [0, 2]]), total=BySignal([1, 3]))],
        signal=Signal([[0.9, 0.1], [0.2, 0.8]], ["low", "high"], "high"),
    ),
    "clock": Model(
        [list(map(sparse.csr_array, MOVES))] * 2,
        BySignal([[[hour, 0], [0, 0]] for hour in range(3)]),
        types=["old", "new"],
        signal=Signal.cycle(3, initial=1),
    ),
    "holds": Model(
        MOVES,
        [[1, 0], [0, 0]],
        [
            Resource("money", [0, 3], 0.5, hold="cumulative"),
            Resource("down", [[0, 1], [0, 1]], 0.5, hold="average"),
            Resource("crew", [0, 1], 0.1, penalty=40),
        ],
    ),
    "labels": Model.from_rule(
        lambda state, action: [(1, (action, "day"), state[0])], [(0, "day")], [0, 1]
    ),
}
_WAITING = Model(
    MOVES,
    [[1, 0], [0, 0]],
    [
        Resource("crew", [0, 1], total={"north": 1, "south": 2}, per="district"),
        Resource("grant", [0, 3], total=0, hold="cumulative", opening=50, times="length"),
    ],
    states=["up", "down"],
    objective=Deadline(3),
)
_REGISTER = {
    "id": ["A", "B", "C"],
    "district": ["south", "north", "south"],
    "length": [1.5, 2, 4],
    "state": ["up", "down", "down"],
}
STORED_3 = {"waiting": _WAITING, "fleet": _WAITING.for_arms(_REGISTER, state="state")}
STORED_4 = {"warned": STORED["dense"].replace(warnings=["Few moves from 'défaillant'.", "Gaps."])}

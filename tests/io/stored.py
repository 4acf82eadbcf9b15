"""The models that the files in ``format_1`` hold. Neither may ever change."""

from scipy import sparse

from wcmdp import Deadline, Discounted, Model, Resource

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

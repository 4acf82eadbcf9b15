"""Checking an LP solver on both programs."""

import numpy as np
from hypothesis import strategies as st

from wcmdp._errors import InfeasibleError
from wcmdp.layout import Fluid
from wcmdp.model import Model, Resource
from wcmdp.planning import plan, relax
from wcmdp.solvers import SolverLike
from wcmdp.testing._check_model import check_course, check_relaxation
from wcmdp.testing._strategies import models, populations
from wcmdp.testing._support import as_failure, for_all, require, reward_size


def check_solver(solver: SolverLike, *, examples: int = 15, seed: int = 0) -> None:
    """Check a solver on drawn `models`.

    Its relaxations must carry a proof of optimality, and its plans must be feasible and as good
    as the embedded solver's. It must also report an infeasible model as such.
    """
    failure = f"solver {solver!r} fails"

    def holds(data: st.DataObject) -> None:
        model = data.draw(models(), label="model")
        counts, fluid = data.draw(populations(model), label="counts"), Fluid(model)
        x = counts / counts.sum()
        with as_failure(failure):
            check_relaxation(relax(model, solver))
            found = plan(model, x, 3, solver=solver)
        check_course(fluid, found.occupancy, fluid.budgets(0, 3), "the plan")
        reached = [x, *map(fluid.layout.advance, found.occupancy[:-1])]
        drift = np.abs(found.occupancy.sum(axis=1) - reached).max()
        require(drift <= 1e-6, f"{failure}: its plan misses the dynamics by {drift:.2g}")
        best = plan(model, x, 3).value
        require(
            abs(found.value - best) <= 1e-5 * reward_size(model),
            f"{failure}: its plan earns {found.value}, and the best {best}",
        )

    for_all(st.data(), holds, examples, seed)
    impossible = Model([[[1]], [[1]]], [[0], [1]], [Resource("r", [0, 1], 1.5, sense=">=")])
    with as_failure(failure):
        try:
            relax(impossible, solver)
        except InfeasibleError:
            return
    raise AssertionError(f"{failure}: it solved an infeasible model")

"""Checking an LP solver on both programs."""

from hypothesis import strategies as st

from wcmdp._util.errors import InfeasibleError
from wcmdp.layout import Fluid
from wcmdp.model import Model, Resource
from wcmdp.planning import plan, relax
from wcmdp.solvers import SolverLike
from wcmdp.testing._check_model import check_relaxation, check_trajectory
from wcmdp.testing._strategies import models, populations
from wcmdp.testing._support import as_failure, for_all, require, reward_size


def check_solver(solver: SolverLike, *, examples: int = 15, seed: int = 0) -> None:
    """Check a solver on drawn `models`.

    Its relaxations must carry a proof of optimality, and its plans by both routes must be
    feasible and as good as the embedded solver's. It must also report an infeasible model as such.
    """
    failure = f"solver {solver!r} fails"

    def holds(data: st.DataObject) -> None:
        model = data.draw(models(), label="model")
        counts, fluid = data.draw(populations(model), label="counts"), Fluid(model)
        x = counts / counts.sum()
        with as_failure(failure):
            check_relaxation(relax(model, solver))
            found = plan(model, x, 3, solver=solver)
            mixed = plan(model, x, 3, solver=solver, method="decomposition")
        problem = fluid.horizon(3, fluid.terminal)
        check_trajectory(problem, found.occupancy, fluid.starting_from(x), f"{failure}: its plan")
        best = plan(model, x, 3).value
        for solved in (found, mixed):
            require(
                abs(solved.value - best) <= 1e-5 * reward_size(model),
                f"{failure}: its {solved.route} plan earns {solved.value}, and the best {best}",
            )

    for_all(holds, examples, seed)
    impossible = Model([[[1]], [[1]]], [[0], [1]], [Resource("r", [0, 1], 1.5, sense=">=")])
    with as_failure(failure):
        try:
            relax(impossible, solver)
        except InfeasibleError:
            return
    raise AssertionError(f"{failure}: it solved an infeasible model")

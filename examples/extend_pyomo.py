"""Add a constraint of your own to the relaxation, and solve it with any Pyomo solver."""

import pyomo.environ as pyo

import wcmdp

model = wcmdp.problem("maintenance")
lp = wcmdp.lp.steady_state(model)
lp.mostly_repair = pyo.Constraint(expr=sum(lp.y["repair", :]) >= 5 * sum(lp.y["replace", :]))
pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(lp))
print(f"bound {wcmdp.relax(model).gain:.4f}")
print(f"with five repairs to a replacement {pyo.value(lp.reward):.4f}")

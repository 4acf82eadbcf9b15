"""The communicating classes of an arm's chain, and what they mean for the bound."""

import math
from functools import reduce

import attrs
import networkx as nx
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Counts, Flags
from wcmdp._util.errors import InfeasibleError, listed
from wcmdp.layout import Fluid, Layout
from wcmdp.planning import FluidOptimum, solve
from wcmdp.planning.flat import USED

# Both limits trade completeness against time on fleets of many types, and are set by judgement.
_MAX_PATTERNS = 1000  # Distinct transition graphs that are analysed.
_MAX_SOLVES = 20  # Closed classes that are examined, at one LP each.
# Two bounds differ if they are further apart than these absorb.
_NOTICEABLE = 1e-5  # The solver's error, in reward units.
_FLOAT_ERROR = 1e-12  # Rounding error, relative to the bound.


@attrs.frozen
class Chain:
    """The graph of all transitions that an arm can make, by state names.

    Attributes
    ----------
    types
        The types that share this graph; empty for identical arms.
    classes
        The communicating classes.
    closed
        Those that no action leaves.
    period
        The least common multiple of the closed classes' periods.
    transient
        The states outside the closed classes.
    absorbing
        The states that no action leaves.
    """

    types: tuple[str, ...]
    classes: tuple[tuple[str, ...], ...]
    closed: tuple[tuple[str, ...], ...]
    period: int
    transient: tuple[str, ...]
    absorbing: tuple[str, ...]

    def __str__(self) -> str:
        parts = [
            f"{len(self.classes)} communicating, {len(self.closed)} closed, period {self.period}"
        ]
        if self.transient:
            parts.append(f"transient {listed(self.transient, 6)}")
        if self.absorbing:
            parts.append(f"absorbing {listed(self.absorbing, 6)}")
        text = "; ".join(parts)
        return f"{listed(self.types, 3)}: {text}" if self.types else text


def _period(graph: nx.DiGraph) -> int:
    """A strongly connected graph's period: the gcd of its edges' breadth-first depth gaps."""
    depth = nx.single_source_shortest_path_length(graph, next(iter(graph)))
    return math.gcd(*(depth[tail] + 1 - depth[head] for tail, head in graph.edges)) or 1


def chains(layout: Layout, usable: Array) -> list[tuple[Array, Chain]]:
    """One chain for each distinct graph of the actions ``usable[action, cell]``, with its types."""
    gather = sparse.hstack([sparse.diags_array(row.astype(float)) for row in usable], format="csr")
    transitions, size = sparse.coo_array(gather @ layout.kernel), layout.states
    transitions.eliminate_zeros()
    arm_type, edge = (
        transitions.row // size,
        transitions.row % size * np.int64(size) + transitions.col % size,
    )
    # Types are grouped by a 64-bit fingerprint of their edges, which avoids a loop over them.
    distinct, number = np.unique(edge, return_inverse=True)
    fingerprints = np.zeros(layout.types, dtype=np.uint64)
    np.add.at(
        fingerprints,
        arm_type,
        np.random.default_rng(0).integers(2**64, size=len(distinct), dtype=np.uint64)[number],
    )
    _, firsts, groups = np.unique(fingerprints, return_index=True, return_inverse=True)
    found, names = [], np.fromiter(layout.labels.states, dtype=object)
    for first in np.sort(firsts)[:_MAX_PATTERNS]:
        types = np.flatnonzero(groups == groups[first])
        graph = nx.DiGraph(np.column_stack(np.divmod(edge[arm_type == first], size)).tolist())
        parts = nx.condensation(graph)
        classes = sorted(
            (sorted(parts.nodes[part]["members"]), parts.out_degree(part)) for part in parts
        )
        closed = [members for members, exits in classes if not exits]
        chain = Chain(
            tuple(np.fromiter(layout.labels.types, dtype=object)[types])
            if layout.labels.types
            else (),
            tuple(tuple(names[members]) for members, _ in classes),
            tuple(tuple(names[members]) for members in closed),
            math.lcm(*(_period(graph.subgraph(members)) for members in closed)),
            tuple(names[sorted(s for members, exits in classes if exits for s in members)]),
            tuple(names[members[0]] for members in closed if len(members) == 1),
        )
        found.append((types, chain))
    return found


def union_over_signals(fluid: Fluid) -> Layout:
    """A layout with every transition that some value of the signal allows."""
    kernels = list(
        {id(signal_layout.kernel): signal_layout.kernel for signal_layout in fluid.layouts}.values()
    )
    return attrs.evolve(fluid.layout, kernel=sum(kernels[1:], kernels[0]) / len(kernels))


def affordable(fluid: Fluid) -> Flags:
    """``[action, cell]``: the allowed actions, less those that need a hard budget of 0."""
    layout, use = (
        fluid.layout,
        reduce(np.minimum, (signal_layout.use for signal_layout in fluid.layouts)),
    )
    empty = (layout.signs >= 0) & ~fluid.budget_table.any(axis=(0, 1)) & (use >= 0).all(axis=(1, 2))
    usable = layout.allowed & ~use[empty & ~np.isfinite(fluid.penalties)].any(axis=0)
    return np.where(usable.any(axis=0), usable, layout.allowed)


def _value_within(solved: FluidOptimum, types: Counts, states: tuple[str, ...]) -> float:
    """The bound if the arms of some types are confined to a closed class."""
    layout, fluid = solved.layout, solved.fluid
    inside = np.ones((layout.types, layout.states), dtype=bool)
    inside[types] = np.isin(np.arange(layout.states), list(map(layout.labels.states.index, states)))
    allowed = affordable(fluid) & inside.reshape(-1)
    confined = tuple(
        attrs.evolve(signal_layout, allowed=allowed) for signal_layout in fluid.layouts
    )
    try:
        return solve(
            attrs.evolve(solved.problem, layouts=confined), None, solved.solver, "auto"
        ).bound
    except InfeasibleError:
        return -np.inf


def bound_warnings(solved: FluidOptimum, found: list[tuple[Array, Chain]]) -> list[str]:
    """Warnings that the long-run bound may be out of reach, or meaningless."""
    layout, warnings, solves = solved.layout, [], 0
    tolerance = _NOTICEABLE * solved.solution.scale.unit + _FLOAT_ERROR * abs(solved.solution.bound)
    for types, chain in found:
        whose = f" of type {listed(chain.types, 3)}" if chain.types else ""
        if chain.absorbing and len(chain.classes) > 1:
            warnings.append(
                f"No action leaves state {listed(chain.absorbing, 6)}{whose}. The long-run average "
                "ignores all that is earned before an arm is absorbed, so it may be meaningless. "
                "Add a way back, or use Discounted or Deadline."
            )
        for states in chain.closed if len(chain.classes) > 1 else ():
            solves += 1
            if solves > _MAX_SOLVES:
                return [*warnings, "There are more closed classes, which were not examined."]
            value = _value_within(solved, types, states)
            if value < solved.solution.bound - solved.solution.gap - tolerance:
                result = f"earn at most {value:.6g}" if np.isfinite(value) else "miss the budgets"
                warnings.append(
                    f"The bound cannot be reached from every start: arms{whose} that start in "
                    f"{listed(states, 6)} stay there, and the population would {result}."
                )
    followed = solved.mean > USED * np.repeat(solved.fluid.shares, layout.states)
    periods = [chain.period for _, chain in chains(union_over_signals(solved.fluid), followed)]
    if max(periods) > 1 and len(solved.stages) == 1:
        warnings.append(
            f"The relaxation's policy cycles with period {max(periods)}. Arms that start "
            "out of balance may stay so, and the bound may not be reached from every start."
        )
    return warnings

"""Solving the one-step program by sifting: on a small working set of its columns.

Each class of arms is spread over its *options*, the actions that are open to it. At the optimal
duals, nearly every class has one option that is clearly best, and can be fixed there. Only options
of small reduced cost go to the solver. More are added while some option outside would improve the
objective, or the restricted program is infeasible. For sifting, see Bixby, Gregory, Lustig, Marsten
and Shanno (1992).
"""

import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Counts, Flags, Floats, rank_within
from wcmdp.solvers import Program, Solver, open_session, solve_integer, violation

# The first working set has this many options of least reduced cost. A larger one needs fewer rounds
# and gives better integer solutions, but each solve is slower. Set by judgement, as are the next
# two.
_WORKING_SET = 200
# It also has this many that raise each row and as many that lower it, so that each can be met.
_WORKING_SET_PER_ROW = 3
# The factor by which an infeasible working set grows: fewer rounds, against a larger last solve.
_GROWTH = 4
_OPTIMALITY = 1e-7  # A reduced cost this small is the solver's tolerance; costs are of order 1.


class Sifting:
    """The first columns of ``program`` are options, in the order of their classes."""

    def __init__(self, program: Program, classes: Counts, sizes: Counts, solver: Solver) -> None:
        """``classes[option]`` is each option's class, and ``sizes[class]`` its number of arms."""
        self._program, self._classes, self._sizes, self._solver = program, classes, sizes, solver
        self._matrix = sparse.csc_array(program.matrix)
        self._options = self._matrix[:, : len(classes)]
        self._class_starts = classes.searchsorted(np.arange(len(sizes)))

    def _reduced_costs(self, duals: Floats) -> tuple[Floats, Counts]:
        """Each option's loss against its class's best at these duals; and each class's best."""
        net = self._program.cost[: len(self._classes)] - duals @ self._options
        reduced_costs = np.maximum.reduceat(net, self._class_starts)[self._classes] - net
        best = np.flatnonzero(reduced_costs == 0)
        return reduced_costs, best[self._classes[best].searchsorted(np.arange(len(self._sizes)))]

    def _near_ties(self, reduced_costs: Floats, base_options: Counts, width: int) -> Flags:
        """``[option]``: the working set, ``width`` times its first size.

        It holds the options of least reduced cost, apart from each class's ``base_options[class]``.
        """
        others = np.setdiff1d(np.arange(len(reduced_costs)), base_options, assume_unique=True)
        others = others[np.argsort(reduced_costs[others], kind="stable")]
        changes = (
            self._options[:, others] - self._options[:, base_options[self._classes[others]]]
        ).tocoo()
        # Number each row twice: for the changes of option that lower it, and those that raise it.
        directions = 2 * changes.row + (changes.data > 0)
        order = np.lexsort((changes.col, directions))
        chosen = np.zeros(len(reduced_costs), dtype=bool)
        chosen[others[: width * _WORKING_SET]] = True
        chosen[
            others[
                changes.col[order][rank_within(directions[order]) < width * _WORKING_SET_PER_ROW]
            ]
        ] = True
        return chosen

    def _restricted(self, base: Floats, chosen: Flags) -> tuple[Program, Counts, Floats]:
        """The program in which only classes with a chosen option leave ``base[option]``.

        Also returns its columns' indices in the full program, and the full program's values with
        those columns at 0.
        """
        program, count = self._program, len(self._classes)
        is_free = np.logical_or.reduceat(chosen, self._class_starts)
        is_free[0] = True  # A solver needs some column.
        options = np.flatnonzero(is_free[self._classes] & (chosen | (base > 0)))
        columns = np.append(options, np.arange(count, len(program.cost)))
        fixed = np.append(
            np.where(is_free[self._classes], 0, base), np.zeros(len(program.cost) - count)
        )
        places = (is_free.cumsum() - 1)[self._classes[options]], np.arange(len(options))
        members = sparse.csr_array((np.ones(len(options)), places), (is_free.sum(), len(columns)))
        restricted = Program(
            program.cost[columns],
            sparse.vstack([self._matrix[:, columns], members]),
            np.append(program.rhs - self._matrix @ fixed, self._sizes[is_free]),
            np.append(program.signs, np.zeros(members.shape[0], dtype=int)),
        )
        return restricted, columns, fixed

    def relaxed(self, duals: Floats) -> tuple[Floats, Floats] | None:
        """The linear relaxation's solution and duals, from a guess of those; None if infeasible."""
        (reduced_costs, base_options), width = self._reduced_costs(duals), 1
        base, chosen = np.zeros(len(reduced_costs)), np.zeros(len(reduced_costs), dtype=bool)
        base[base_options] = self._sizes
        while True:
            chosen |= self._near_ties(reduced_costs, base_options, width)
            restricted, columns, values = self._restricted(base, chosen)
            session = open_session(self._solver, restricted)
            found, included = session.solve(), chosen | (base > 0)
            if found is None and included.all():
                return None
            if found is not None:
                duals = session.duals()[: len(duals)]
                new_costs = self._reduced_costs(duals)[0]
                # Pricing: find the classes whose best option at the new duals is not yet included.
                can_improve = (
                    np.minimum.reduceat(np.where(included, new_costs, np.inf), self._class_starts)
                    > _OPTIMALITY
                )
                if not can_improve.any():
                    values[columns] = found
                    return values, duals
                chosen |= can_improve[self._classes] & (new_costs == 0)
            width *= _GROWTH if found is None else 1

    def _greedily_improved(self, values: Floats) -> Floats:
        """Move single arms to better options while the rows allow it, the greatest gain first.

        A search that stops at an optimality gap may leave some budget unused.
        """
        program, taken = self._program, np.flatnonzero(values[: len(self._classes)])
        widths = np.diff(self._class_starts, append=len(self._classes))[self._classes[taken]]
        old = np.repeat(taken, widths)
        new = self._class_starts[self._classes[old]] + rank_within(old)
        order = np.argsort(program.cost[old] - program.cost[new], kind="stable")
        order = order[(program.cost[new] - program.cost[old])[order] > _OPTIMALITY]
        old, new = old[order], new[order]
        changes = sparse.coo_array(self._options[:, new] - self._options[:, old])
        rows, columns, amounts = changes.row, changes.col, changes.data
        excess, fits = self._matrix @ values - program.rhs, np.ones(len(old), dtype=bool)
        while True:
            fits[columns[violation(program.signs[rows], excess[rows] + amounts) > 0]] = False
            fits &= values[old] > 0
            if not fits.any():
                return values
            rows, columns, amounts = (part[fits[columns]] for part in (rows, columns, amounts))
            change = fits.argmax()
            values[old[change]] -= 1
            values[new[change]] += 1
            excess[rows[columns == change]] += amounts[columns == change]
            fits[change] = False

    def whole(
        self, whole: Flags, base: Floats, duals: Floats | None, gap: float, nodes: int
    ) -> Floats | None:
        """An integer solution near ``base[option]``; None if the program is infeasible.

        ``whole[column]`` marks the integer variables. With ``duals``, only the options that are
        nearly tied at them, or fractional in ``base``, may change. The search stops at the
        optimality ``gap``, or after ``nodes`` nodes.
        """
        reduced_costs, base_options = self._reduced_costs(
            np.zeros(len(self._program.rhs)) if duals is None else duals
        )
        fullest = np.flatnonzero(
            base == np.maximum.reduceat(base, self._class_starts)[self._classes]
        )
        base_options, width = (
            fullest[self._classes[fullest].searchsorted(np.arange(len(base_options)))],
            1,
        )
        is_split = base != np.rint(base)
        while True:
            chosen = np.ones(len(base), dtype=bool)
            if duals is not None:
                chosen = is_split | self._near_ties(reduced_costs, base_options, width)
            restricted, columns, values = self._restricted(base, chosen)
            # Variables count from the base, so that they stay small however many arms there are.
            shift = np.floor(np.append(base, np.zeros(len(whole) - len(base)))[columns])
            found = solve_integer(
                restricted.shifted(shift), whole[columns], gap, nodes, self._solver
            )
            if found is not None:
                values[columns] = shift + np.where(whole[columns], np.rint(found), found)
                return values if duals is None else self._greedily_improved(values)
            if (chosen | (base > 0)).all():
                return None
            width *= _GROWTH

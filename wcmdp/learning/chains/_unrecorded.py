"""Works that a log leaves out, and that show only as improvements of the state.

States run from best to worst, so the improvements of a matrix lie below its diagonal. A step
that is logged as passive is a mixture:

    logged[s] = (1 - rate[s]) * passive[s] + rate[s] * (action[s], given that it improves),

where ``passive`` never improves. Across gaps, the rates come from a first fit to the actions as
logged and are then held fixed, so intervals leave out their uncertainty.
"""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats

_TINY = 1e-12  # Keeps a rate defined where there are no steps.


@attrs.frozen(eq=False)
class Unrecorded:
    """A step that is logged as ``passive`` is, at some rate, an improvement by ``action``."""

    passive: int
    action: int
    exposure: Floats  # [type, state]: the steps that are logged as passive
    rates: Floats  # [type, state]: the share of those that are unrecorded works

    @staticmethod
    def of(passive: int, action: int, counts: Floats, steps: Floats) -> "Unrecorded":
        """From a fit to the actions as logged: its posterior ``counts`` and expected ``steps``."""
        rates = np.tril(counts[:, passive], -1).sum(axis=2) / (counts[:, passive].sum(2) + _TINY)
        return Unrecorded(passive, action, steps[:, passive].sum(axis=2) + _TINY, rates)

    def pooled(self) -> "Unrecorded":
        """As if all types were one."""
        rates = np.average(self.rates, axis=0, weights=self.exposure)
        return attrs.evolve(self, rates=rates[None], exposure=self.exposure.sum(axis=0)[None])

    def of_types(self, sources: Counts) -> "Unrecorded":
        """For some of the types. A new one has no gaps, so its rates are never used."""
        return attrs.evolve(self, rates=self.rates[sources], exposure=self.exposure[sources])

    def as_logged(self, transitions: Floats) -> Floats:
        """``[type, state, next state]``: the transitions of a step that is logged as passive."""
        improving, rates = np.tril(transitions[:, self.action], -1), self.rates[..., None]
        total = improving.sum(axis=2, keepdims=True)
        improving /= np.where(total > 0, total, 1)
        return (1 - rates) * transitions[:, self.passive] + rates * improving

    def relabelled(self, steps: Floats) -> Floats:
        """``[..., action, state, next state]``, with passive improvements moved to the action."""
        steps = steps.copy()
        steps[..., self.action, :, :] += np.tril(steps[..., self.passive, :, :], -1)
        steps[..., self.passive, :, :] = np.triu(steps[..., self.passive, :, :])
        return steps


def possible_as_logged(possible: Flags, passive: int, action: int) -> Flags:
    """In the log, the passive action seems to make any improvement that ``action`` can."""
    logged = possible.copy()
    logged[passive] = np.triu(possible[passive]) | np.tril(possible[action], -1)
    return logged


def possible_with_unrecorded(possible: Flags, passive: int) -> Flags:
    """In the model, the passive action makes no improvement."""
    possible = possible.copy()
    possible[passive] = np.triu(possible[passive])
    return possible

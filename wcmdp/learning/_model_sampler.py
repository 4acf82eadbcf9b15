"""Models drawn from a fit's posterior."""

import numpy as np
from numpy.random import Generator
from scipy import spatial

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError
from wcmdp.learning.chains import Posterior
from wcmdp.model import FLOAT_NOISE, Labels, Model, found_in, labels_of


def with_mean(values: Floats, shares: Floats) -> Floats:
    """``[type, ...]`` with the population's mean as a last type, which -1 then picks."""
    return np.concatenate([values, np.tensordot(shares, values, 1)[None]])


class ModelSampler:
    """Draws ``model`` again, with each row that the log shows taken from the fit's posterior.

    The other arguments are the fit's: its labels, its types' shares, and its rewards if any.
    """

    def __init__(
        self,
        model: Model,
        posterior: Posterior,
        fitted: Labels,
        shares: Floats,
        rewards: Floats | None,
        reward_errors: Floats | None,
    ) -> None:
        self._model, self._posterior, labels = model, posterior, labels_of(model)
        self._shares, self._reward_errors = shares, reward_errors
        axes = (labels.actions.names, labels.states.names)
        if (
            axes != (fitted.actions.names, fitted.states.names)
            or type(model.transitions) is not np.ndarray
        ):
            raise ModelError("the model must have the fit's own labels; get one from fit.model()")
        self._transitions = model.transitions.reshape(*labels.shape, -1)
        self._types = self._sources(labels, fitted)
        self._seen = self._mixed(1.0 * posterior.seen) > 0
        self._weights = self._reward_weights(labels, rewards)

    def _mixed(self, values: Floats) -> Floats:
        """From the fit's types to the model's."""
        return with_mean(values, self._shares)[self._types]

    def _sources(self, labels: Labels, fitted: Labels) -> Counts:
        """``[type]``: the fit's type with its name, or else its transitions; -1 for their mean."""
        posterior = self._posterior
        if fitted.types is None:
            return np.zeros(labels.shape[0], dtype=np.int64)
        names = labels.types.names if labels.types else [None]
        found = found_in(fitted.types, names)
        if (found >= 0).all() and (self._model.arms is None or fitted.types.takes_others):
            return found
        known = with_mean(posterior.mean, self._shares)
        shown = posterior.seen.all(axis=0) & self._model.allowed.reshape(labels.shape).all(axis=0)
        known, stated = (
            transitions[:, shown].reshape(len(transitions), -1)
            for transitions in (known, self._transitions)
        )
        distances, nearest = spatial.KDTree(known).query(stated)
        is_named = (found >= 0) & np.isclose(known[found], stated).all(axis=1)
        for at in np.flatnonzero(distances > FLOAT_NOISE)[:1]:
            raise ModelError(
                f"type {names[at]!r} has the name and the transitions of no type of the fit"
            )
        return np.where(is_named, found, nearest)

    def _reward_weights(self, labels: Labels, rewards: Floats | None) -> Floats | None:
        """``[type, 1, 1]``, where the model's rewards are the log's times each arm's weight."""
        if rewards is None or not isinstance(self._model.rewards, np.ndarray):
            return None
        stated = self._model.rewards.reshape(labels.shape)
        logged = self._mixed(rewards.reshape(-1, *labels.shape[1:]))
        weights = (stated * logged).sum(axis=(1, 2)) / (logged**2).sum(axis=(1, 2)).clip(1e-300)
        return (
            weights[:, None, None] if np.allclose(weights[:, None, None] * logged, stated) else None
        )

    def __call__(self, rng: Generator) -> Model:
        """One draw."""
        model = self._model
        drawn = self._mixed(self._posterior.with_prior_redrawn(rng).draw(rng))
        transitions = np.where(self._seen[..., None], drawn, self._transitions)
        changes = {"transitions": transitions.reshape(model.transitions.shape)}
        if self._weights is not None and self._reward_errors is not None:
            errors = rng.normal(0, self._reward_errors).reshape(-1, *self._seen.shape[1:])
            errors = self._weights * self._mixed(errors)
            changes["rewards"] = model.rewards + errors.reshape(model.rewards.shape)
        return model.replace(**changes)

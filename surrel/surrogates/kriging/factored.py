"""Kriging of an array's elements over a factor that they all share, a power law of the inputs.

A load or a stiffness scales every member alike. The logarithm makes that a sum, but a force that
changes its sign has no logarithm.
"""

from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.scales import InputScale, Scale
from surrel.surrogates.kriging.tuning import Posterior, Tuning
from surrel.surrogates.protocol import Observations

# An input that changes its sign enters the factor as a positive one with this COV would.
_COV_OF_SIGNED = 0.1
_LARGEST_POWER = 4.0
_EVALUATIONS, _FRESH_EVALUATIONS = 15, 40


def _logarithms(inputs: InputScale, x: Floats) -> Floats:
    return replace(inputs, powers=np.zeros(x.shape[1]))(x) * inputs.cov(_COV_OF_SIGNED)


@dataclass(frozen=True, eq=False)
class Factored:
    columns: Columns  # of the elements over the factor
    powers: Floats
    at_runs: Floats

    @property
    def tuning(self) -> Tuning:
        return self.columns.tuning

    def left_out_errors(self) -> Floats:
        return self.columns.left_out_errors() * self.at_runs

    def predict(self, x: Floats, members: bool) -> Floats:
        logs = np.minimum(_logarithms(self.tuning.inputs, x) @ self.powers, 50.0)
        return np.asarray(self.columns.predict(x, members) * np.exp(logs)[:, None])


class CommonFactor:
    """Seeks the likeliest powers together with the kernel, and resumes at each fit."""

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None

    def fit(
        self, plain: Tuning, observations: Observations, leading: Floats, y: Floats
    ) -> Factored:
        """It is tuned on the `leading` elements, from their `plain` tuning, and predicts y."""
        posterior = Posterior(plain.inputs, plain.slope_prior, observations, leading)
        logs, pull = _logarithms(plain.inputs, observations.x), leading.shape[1] ** -0.5

        def divided(powers: Floats, values: Floats) -> Floats:
            return np.asarray(values * np.exp(-np.clip(logs @ powers, -50.0, 50.0))[:, None])

        def misfit(powers: Floats, vector: Floats) -> tuple[float, Floats, Floats]:
            value, gradient, by_t = posterior.of_values(vector, t := divided(powers, leading))
            value += float(np.sum(logs @ powers)) + 0.5 * pull * float(powers @ powers)
            return value, (1.0 - np.sum(by_t * t, axis=1)) @ logs + pull * powers, gradient

        start = self._last or (np.zeros(logs.shape[1]), plain.vector)
        evaluations = _EVALUATIONS if self._last else _FRESH_EVALUATIONS
        self._last = powers, vector = posterior.jointly(misfit, *start, _LARGEST_POWER, evaluations)
        tuning = posterior.retuned(plain, vector, divided(powers, leading))
        at_runs = 1.0 / divided(powers, np.ones((len(y), 1)))
        return Factored(Columns(tuning, y / at_runs, Scale()), powers, at_runs)

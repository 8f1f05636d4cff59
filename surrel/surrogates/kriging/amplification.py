"""The dynamic amplification factor that best explains a positive response.

A = 1 / sqrt((1 - r)^2 + 4 zeta^2 r), where r is the squared ratio of the frequencies. Both r and
the damping zeta are close to power laws of the inputs. Runs beside a resonance show how the
response bends towards it, and so place a peak that none of them has touched.
"""

import math
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.kriging.trend_process import Design, Kernel, Parameters, remoteness_of
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs

# The priors of r and zeta at the medians, and the spreads of their exponents and of r's curvatures.
_RATIO, _DAMPING, _EXPONENT, _DAMPING_EXPONENT, _CURVATURE = 0.5, 0.02, 1.2, 0.5, 0.1
_SIGNED_COV = 0.1  # an input that changes its sign acts as if it had this
# What the factor leaves is a power law, and a smooth part that is e to one of these times smaller.
_TRENDS, _RATE, _NOISE = (1.5, -1.0, 4.0, 7.0), 0.3, -9.0
_ROUNDS, _STEPS, _RETRIES = 5, 6, 5
# A search starts with so much of the response's own exponents in r, and log r so far below zero.
_SHARES, _GAPS = (0.4, 0.7, 1.0), (0.03, 0.08, 0.15, 0.4)


class Amplification:
    """Its parameters have standard normal priors."""

    def __init__(self, inputs: Inputs) -> None:
        scale, positive = Standardiser.of(inputs), inputs.box(4.0)[0] > 0.0
        self.logs = InputScale(scale, positive, np.zeros(inputs.dimension))
        self.cov = cov = np.where(positive, scale.spread / (scale.centre + ~positive), _SIGNED_COV)
        self._by_ratio = np.r_[1.0, _EXPONENT * cov, _CURVATURE * cov**2]
        self._by_damping = np.r_[1.0, _DAMPING_EXPONENT * cov]

    def terms(self, x: Floats) -> tuple[Floats, Floats]:
        """Those of log r, and those of log zeta."""
        linear = np.column_stack([np.ones(len(x)), self.logs(x)])
        return np.hstack([linear, linear[:, 1:] ** 2]) * self._by_ratio, linear * self._by_damping

    def parameters(self, log_ratio: float, slopes: Floats) -> Floats:
        """For this log r at the medians, and these slopes of it."""
        first = np.r_[log_ratio - math.log(_RATIO), slopes, 0.0 * slopes] / self._by_ratio
        return np.r_[first, np.zeros(len(self._by_damping))]


def log_factor(parameters: Floats, terms: tuple[Floats, Floats]) -> tuple[Floats, Floats, Floats]:
    """log A, and its derivatives by log r and by log zeta. `parameters` may have columns."""
    of_ratio, of_damping = np.split(parameters, [terms[0].shape[1]])
    ratio = _RATIO * np.exp(np.clip(terms[0] @ of_ratio, -30.0, 10.0))
    damped = ratio * (2.0 * _DAMPING * np.exp(np.clip(terms[1] @ of_damping, -10.0, 5.0))) ** 2
    square = (1.0 - ratio) ** 2 + damped
    return -0.5 * np.log(square), (ratio * (1.0 - ratio) - 0.5 * damped) / square, -damped / square


class Found(NamedTuple):
    parameters: Floats
    curvature: Floats  # of minus the log posterior
    gain: float  # the log evidence, over that for no amplification

    @property
    def cost(self) -> float:
        """Minus the log of Occam's factor."""
        size = float(self.parameters @ self.parameters)
        return 0.5 * (size + float(np.linalg.slogdet(self.curvature)[1]))


class Search:
    """By Levenberg and Marquardt's steps, with the rest of the response integrated out."""

    def __init__(self, amplification: Amplification, observations: Observations) -> None:
        self._amplification, self._t = amplification, np.log(np.abs(observations.y))
        self._terms, self._z = (
            amplification.terms(observations.x),
            amplification.logs(observations.x),
        )
        cov, design = amplification.cov, Design(self._z, remoteness_of(observations.weight))
        rates = np.log(_RATE * np.sqrt(cov / cov.sum()))
        self._kernels = [
            Kernel(Parameters(rates, np.full(len(cov), trend), _NOISE, _NOISE), design)
            for trend in _TRENDS
        ]
        self._plain = min(kernel.misfit(self._t[:, None]) for kernel in self._kernels)

    def start(self, rng: np.random.Generator) -> Floats:
        """With the peak beside the most amplified run, or just beyond all the runs."""
        z, amplification = self._z, self._amplification
        linear = np.column_stack([np.ones(len(z)), z])
        law = np.linalg.lstsq(linear, self._t, rcond=None)[0]
        slopes = law[1:] * rng.standard_exponential(z.shape[1]) ** rng.integers(2)
        slopes = rng.choice(_SHARES) * np.clip(slopes, *np.outer([-2, 2], amplification.cov))
        along, gap = z @ slopes, rng.choice(_GAPS)
        if rng.random() < 0.5:
            return amplification.parameters(-along.max() - gap, slopes)
        peak = along[np.argmax(self._t - linear @ law)]
        return amplification.parameters(-peak - rng.choice([-0.5, 1.0, 1.0]) * gap, slopes)

    def _misfit(self, parameters: Floats, kernel: Kernel) -> float:
        rest = self._t - log_factor(parameters, self._terms)[0]
        return kernel.misfit(rest[:, None]) + 0.5 * float(parameters @ parameters)

    def _linearised(self, parameters: Floats, kernel: Kernel) -> tuple[Floats, Floats]:
        factor, *by = log_factor(parameters, self._terms)
        slopes = np.hstack(
            [each[:, None] * terms for each, terms in zip(by, self._terms, strict=True)]
        )
        rest = self._t - factor - np.mean(self._t - factor)
        pull = kernel.precision @ slopes * (len(rest) - 1.0)
        pull /= max(rest @ kernel.precision @ rest, 1e-14)
        return rest @ pull - parameters, slopes.T @ pull + np.eye(len(parameters))

    def descended(self, parameters: Floats, is_fresh: bool) -> Found:
        damping, kernel = 1e-2, self._kernels[0]
        for turn in range(_ROUNDS):
            if turn or not is_fresh:
                kernel = min(self._kernels, key=lambda each: self._misfit(parameters, each))
            misfit = before = self._misfit(parameters, kernel)
            for _ in range(_STEPS):
                downhill, curvature = self._linearised(parameters, kernel)
                for _ in range(_RETRIES):
                    damped = curvature + damping * np.diag(curvature.diagonal())
                    tried = parameters + np.linalg.solve(damped, downhill)
                    if (lower := self._misfit(tried, kernel)) < misfit:
                        parameters, misfit, damping = tried, lower, max(damping / 5.0, 1e-12)
                        break
                    damping *= 6.0
            if turn and before - misfit < 0.1:
                break
        occam = 0.5 * float(np.linalg.slogdet(curvature)[1])
        return Found(parameters, curvature, self._plain - misfit - occam)

"""The dynamic amplification factor that best explains a positive response.

A = 1 / sqrt((1 - r)^2 + 4 zeta^2 r), where r is the squared ratio of the frequencies. Both r and
the damping zeta are close to power laws of the inputs. Runs beside a resonance show how the
response bends towards it, and so place a peak that none of them has touched.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.kriging.trend_process import Kernel, Parameters
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

# The priors of r and zeta at the medians, and the spreads of their exponents.
_RATIO, _DAMPING, _EXPONENT, _DAMPING_EXPONENT = 0.5, 0.02, 1.2, 0.5
# Springs in series and added masses bend log r by about this times the products of its terms.
_CURVATURE, _MOST_VARIABLES_FOR_PAIRS = 0.5, 12
_SIGNED_COV = 0.1  # an input that changes its sign acts as if it had this
# What the factor leaves is a power law, and a smooth part that is e to one of these times smaller.
_TRENDS, _RATE, _NOISE = (1.5, -1.0, 4.0, 7.0), 0.3, -9.0
_ROUNDS, _STEPS, _RETRIES = 5, 6, 5
# A search starts with so much of the response's own exponents in r, and log r so far below zero.
_SHARES, _GAPS = (0.4, 0.7, 1.0), (0.03, 0.08, 0.15, 0.4)
# A peak starts so many gaps from the most amplified run, and the slopes scatter by this in log.
_SIDES, _SCATTER = (-0.5, 1.0, 1.0), 0.3


class Amplification:
    """Its parameters have standard normal priors."""

    def __init__(self, inputs: Inputs) -> None:
        self.logs, d = InputScale.of(inputs, 0.0), inputs.dimension
        self.cov = self.logs.cov(_SIGNED_COV)
        self._pairs = np.triu_indices(d) if d <= _MOST_VARIABLES_FOR_PAIRS else (np.arange(d),) * 2

    def parameters(self, log_ratio: float, slopes: Floats) -> Floats:
        """For this log r at the medians, and these slopes of it."""
        rest = np.zeros(1 + len(slopes) + len(self._pairs[0]))
        return np.r_[log_ratio - math.log(_RATIO), slopes / (_EXPONENT * self.cov), rest]

    def _parts(self, parameters: Floats, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """r, 4 zeta^2 r, the terms of log r, and its slopes by those less 1."""
        d = len(self.cov)
        of_ratio, of_damping = parameters[: d + 1], parameters[d + 1 : 2 * d + 2]
        terms, bends = z * (_EXPONENT * self.cov * of_ratio[1:]), np.zeros((d, d))
        bends[self._pairs] = _CURVATURE * parameters[2 * d + 2 :]
        bent = terms @ (bends + bends.T)
        log_ratio = of_ratio[0] + np.einsum("ij,ij->i", terms, 1.0 + 0.5 * bent)
        log_damping = of_damping[0] + z @ (_DAMPING_EXPONENT * self.cov * of_damping[1:])
        ratio = _RATIO * np.exp(np.clip(log_ratio, -30.0, 10.0))
        damping = _DAMPING * np.exp(np.clip(log_damping, -10.0, 5.0))
        return ratio, 4.0 * damping**2 * ratio, terms, bent

    def log_factor(self, parameters: Floats, z: Floats) -> Floats:
        """At the points whose `logs` are z."""
        ratio, damped = self._parts(parameters, z)[:2]
        return np.asarray(-0.5 * np.log((1.0 - ratio) ** 2 + damped))

    def runs_on_each_side(self, parameters: Floats, z: Floats) -> int:
        """How many of the points lie on the emptier side of the peak."""
        beyond = int(np.sum(self._parts(parameters, z)[0] > 1.0))
        return min(beyond, len(z) - beyond)

    def slopes(self, parameters: Floats, z: Floats) -> Floats:
        """Of `log_factor`, by the parameters."""
        ratio, damped, terms, bent = self._parts(parameters, z)
        square, (i, j) = (1.0 - ratio) ** 2 + damped, self._pairs
        by_ratio = ((ratio * (1.0 - ratio) - 0.5 * damped) / square)[:, None]
        by_damping = (-damped / square)[:, None]
        return np.hstack(
            [
                by_ratio,
                by_ratio * z * (_EXPONENT * self.cov) * (1.0 + bent),
                by_damping,
                by_damping * z * (_DAMPING_EXPONENT * self.cov),
                by_ratio * _CURVATURE * terms[:, i] * terms[:, j],
            ]
        )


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
        self._amplification, self._t = amplification, np.log(observations.y)
        self._z = amplification.logs(observations.x)
        cov = amplification.cov
        rates = np.log(_RATE * np.sqrt(cov / cov.sum()))
        self._kernels = [
            Kernel(Parameters(rates, np.full(len(cov), trend), _NOISE), self._z)
            for trend in _TRENDS
        ]
        self._plain = min(kernel.misfit(self._t[:, None]) for kernel in self._kernels)

    def start(self, rng: np.random.Generator) -> Floats:
        """With the peak beside the most amplified run, or just beyond all the runs."""
        z, cov = self._z, self._amplification.cov
        linear = np.column_stack([np.ones(len(z)), z])
        law = np.linalg.lstsq(linear, self._t, rcond=None)[0]
        top = z[np.argmax(self._t - linear @ law)]
        if rng.random() < 0.5:  # from the response's own exponents
            slopes = law[1:] * rng.standard_exponential(len(cov)) ** rng.integers(2)
            slopes = rng.choice(_SHARES) * np.clip(slopes, -2.0 * cov, 2.0 * cov)
        else:  # from where its slopes change most, since those of a mere factor never do
            slopes = self._kernels[1].slopes_at_runs(self._t[:, None], np.ones(len(z)))
            slopes = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][0]
            slopes *= rng.lognormal(0.0, _SCATTER, len(cov))
            slopes *= (
                math.copysign(rng.choice([1.0, 2.0]), slopes @ top) / np.abs(slopes / cov).max()
            )
        gap = rng.choice(_GAPS)
        peak = rng.choice([(z @ slopes).max() + gap, top @ slopes + rng.choice(_SIDES) * gap])
        return self._amplification.parameters(-peak, slopes)

    def _rest(self, parameters: Floats) -> Floats:
        rest = self._t - self._amplification.log_factor(parameters, self._z)
        return np.asarray(rest - rest.mean())

    def _misfit(self, parameters: Floats, kernel: Kernel) -> float:
        return kernel.misfit(self._rest(parameters)[:, None]) + 0.5 * float(parameters @ parameters)

    def _linearised(self, parameters: Floats, kernel: Kernel) -> tuple[Floats, Floats]:
        rest, slopes = self._rest(parameters), self._amplification.slopes(parameters, self._z)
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
                    tried = parameters
                    with suppress(np.linalg.LinAlgError):  # more damping mends that too
                        tried = parameters + np.linalg.solve(damped, downhill)
                    if (lower := self._misfit(tried, kernel)) < misfit:
                        parameters, misfit, damping = tried, lower, max(damping / 5.0, 1e-12)
                        break
                    damping *= 6.0
            if turn and before - misfit < 0.1:
                break
        occam = 0.5 * float(np.linalg.slogdet(curvature)[1])
        return Found(parameters, curvature, self._plain - misfit - occam)

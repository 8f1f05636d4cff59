"""A Bayesian probit classifier of the runs that collapsed, by expectation propagation (Minka 2001).

Its features are the predicted responses and the inputs. Collapse usually begins at some level of a
response, and then few runs place it. Where it does not, the inputs take over.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from surrel._util.arrays import Bools, Floats
from surrel.sampling.importance import resample
from surrel.surrogates.scaling import Standardiser

DRAWS, MEMBERS = 200, 20  # from the posterior; the first are the members
_WAVES, _SWEEPS, _DAMPING = 32, 18, 0.7
# Prior sizes of the terms in the responses, in the inputs that move those, in any input, and of the
# curved terms. The runs choose among these.
_PRIORS = (
    (0.03, 0.003, 0.0003, 0.0001),  # a solver that fails now and then, more often under load
    (1.0, 0.1, 0.01, 0.003),
    (1.0, 0.5, 0.04, 0.01),
    (0.5, 1.0, 0.2, 0.03),
    (0.3, 0.3, 1.0, 0.05),
    (0.5, 1.0, 0.3, 0.4),
)
# The curved terms' frequency along an input that alone moves g, and along any input.
_RELEVANT_RATE, _ANY_RATE = 0.8, 0.3
# Each prior's share goes by this power of its score's probability, so that rivals stay alive.
_TEMPER = 0.5
# The boundary is sharp to about the inverse of this, in standard deviations.
_SHARPNESS = 100.0


@dataclass(frozen=True, eq=False)
class Features:
    standardise: Standardiser
    waves: Floats  # (d + 1, _WAVES): random Fourier features, with their phases last
    centre: Floats  # of the predicted responses
    spread: Floats

    def __call__(self, x: Floats, responses: Floats) -> Floats:
        z, levels = self.standardise(x), (responses.T - self.centre) / self.spread
        waves = np.cos((z @ self.waves[:-1] + self.waves[-1]).astype(np.float32))
        return np.column_stack([np.ones(len(x)), 3.0 * np.arcsinh(levels / 3.0), z, waves])

    def prior(self, sizes: tuple[float, ...], relevance: Floats) -> Floats:
        (by_response, relevant, any_input, curved), k = sizes, len(self.centre)
        linear = np.hypot(relevant * relevance, any_input / len(relevance) ** 0.5)
        waves = np.full(_WAVES, 3.0 * curved / _WAVES**0.5)
        return _SHARPNESS * np.r_[3.0, np.full(k, by_response / k**0.5), linear, waves]


class _Posterior(NamedTuple):
    mean: Floats
    root: Floats  # of the covariance
    score: float  # the log probability of each run's label given the others


def _posterior(design: Floats, safe: Floats) -> _Posterior:
    """For weights with a standard normal prior. `safe` is +1 or -1."""
    precision, shift = np.zeros((2, len(safe)))
    for _ in range(_SWEEPS):
        factor = np.linalg.cholesky(np.eye(design.shape[1]) + (design.T * precision) @ design)
        root = np.linalg.inv(factor).T
        white = design @ root
        mean, variance = white @ (white.T @ shift), np.einsum("ij,ij->i", white, white)
        cavity = 1.0 / np.maximum(1.0 / variance - precision, 1e-12)
        centre = cavity * (mean / variance - shift)
        margin = safe * centre / np.sqrt(1.0 + cavity)
        ratio = np.exp(-0.5 * margin**2 - 0.5 * np.log(2.0 * np.pi) - log_ndtr(margin))
        new_mean = centre + safe * cavity * ratio / np.sqrt(1.0 + cavity)
        kept = np.clip(1.0 - cavity * ratio * (margin + ratio) / (1.0 + cavity), 1e-6, 1.0)
        precision += _DAMPING * ((1.0 / kept - 1.0) / cavity - precision)
        shift += _DAMPING * ((new_mean / kept - centre) / cavity - shift)
    return _Posterior(root @ (root.T @ (design.T @ shift)), root, float(log_ndtr(margin).sum()))


class CollapseClassifier:
    def __init__(self, standardise: Standardiser, rng: np.random.Generator) -> None:
        d = len(standardise.centre)
        frequencies = rng.standard_normal((d, _WAVES))
        self._waves = np.vstack([frequencies, rng.uniform(0.0, 2.0 * np.pi, _WAVES)])
        self._standardise, self._seed = standardise, rng.integers(2**63)

    def fit(
        self, x: Floats, collapsed: Bools, g: Floats, responses: Floats, slopes: Floats
    ) -> tuple[Features, Floats, float]:
        """The features and weights of `WithCollapse`, and the credence that runs fail by chance.

        g and `responses` are predictions at x, and `slopes` is how much each input moves g.
        """
        centre = np.median(responses, axis=1)
        spread = np.percentile(np.abs(responses.T - centre), 75, axis=0) + 1e-300
        relevance = slopes / (np.linalg.norm(slopes) + 1e-300)
        rates = np.hypot(_RELEVANT_RATE * relevance, _ANY_RATE / len(relevance) ** 0.25)
        waves = self._waves * np.r_[rates, 1.0][:, None]
        features = Features(self._standardise, waves, centre, spread)
        design, safe = features(x, responses), np.where(collapsed, -1.0, 1.0)
        priors = [features.prior(sizes, relevance) for sizes in _PRIORS]
        fits = [_posterior(design * prior, safe) for prior in priors]
        scores = np.array([fit.score for fit in fits])
        shares = softmax(_TEMPER * scores)
        # Each prior's margin is put on the scale of g.
        size = size_of(g)
        units = [
            prior * size / size_of(design @ (prior * fit.mean))
            for prior, fit in zip(priors, fits, strict=True)
        ]
        columns = [shares @ [unit * fit.mean for unit, fit in zip(units, fits, strict=True)]]
        # The same draws at every step, in opposite pairs, keep the spread from jumping about.
        rng = np.random.default_rng(self._seed)
        pairs = (resample(shares, count // 2, rng) for count in (MEMBERS, DRAWS - MEMBERS))
        for k in np.concatenate([*pairs]):
            step = fits[k].root @ rng.standard_normal(design.shape[1])
            columns += [units[k] * (fits[k].mean + sign * step) for sign in (1.0, -1.0)]
        return features, np.array(columns).T, float(shares[0])


def size_of(values: Floats) -> float:
    return float(np.percentile(np.abs(values - np.median(values)), 75)) or 1.0

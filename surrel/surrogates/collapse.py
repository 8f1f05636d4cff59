"""The boundary of collapse, learnt beside the responses from which runs collapsed.

It is a Bayesian probit classifier, fitted by expectation propagation (Minka 2001). Its features
are the predicted responses and the inputs. Collapse usually begins at some level of a response, and
then few runs place it. Where it does not, the inputs take over.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from surrel._util.arrays import Bools, Field, Floats
from surrel.sampling.importance import resample
from surrel.surrogates.network.ensemble import consensus
from surrel.surrogates.protocol import Fitted, Symbolic, Unrivalled
from surrel.surrogates.scaling import Standardiser

_DRAWS = 200  # from the posterior; the first are the members
_MEMBERS, _WAVES, _SWEEPS, _DAMPING = 20, 32, 18, 0.7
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
# The network's chains lie further apart than they err, where the classifier's draws lie closer.
_NETWORK_SHARE, _NETWORK_SPREAD = 0.9, 0.6


@dataclass(frozen=True, eq=False)
class _Features:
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


@dataclass(frozen=True, eq=False)
class NetworkMargin:
    """The network's margin against collapse, which the responses' steepening has shaped too."""

    chains: Field  # a row for each
    units: Floats  # these put each on the scale of g

    @classmethod
    def of(cls, chains: Field, x: Floats, g: Floats) -> "NetworkMargin":
        return cls(chains, np.array([[_size(g) / _size(margin)] for margin in chains(x)]))

    def blended(self, x: Floats, rows: Floats) -> Floats:
        """With the classifier's consensus and draws. The variances add by their shares."""
        drawn = consensus(self.units * self.chains(x), members=len(rows) > 1)
        turns = 1 + np.arange(len(rows) - 1) % len(self.units)
        share = _NETWORK_SHARE
        mean = rows[0] + share * (drawn[0] - rows[0])
        own, other = _NETWORK_SPREAD * (drawn[turns] - drawn[0]), rows[1:] - rows[0]
        return np.vstack([mean, mean + share**0.5 * own + (1.0 - share) ** 0.5 * other])


@dataclass(frozen=True, eq=False)
class WithCollapse:
    """g as the lesser of the responses' margin and the margin against collapse."""

    smooth: Fitted
    evaluate: Callable[[Floats], tuple[Floats, Floats]]  # g, and the responses (k, n)
    features: _Features
    weights: Floats  # (features, 1 + draws), on the scale of g
    reach: float  # the most that a member moves the boundary, in g
    distil: Callable[[Callable[[Floats], Floats]], Symbolic | None]
    network: NetworkMargin | None = None

    @cached_property
    def member_weights(self) -> Floats:
        return np.r_[self.smooth.member_weights, np.full(_MEMBERS, 1.0 / _MEMBERS)]

    @cached_property
    def symbolic(self) -> Symbolic | None:
        smooth = self.smooth.symbolic
        boundary = smooth and self.distil(lambda x: self.margins(x)[1])
        return _LesserFormula(smooth, boundary) if smooth and boundary else None

    def margins(self, x: Floats) -> tuple[Floats, Floats]:
        """That of the responses, and that against collapse."""
        g, responses = self.evaluate(x)
        return g, self._boundaries(x, responses, 0)[0]

    def _boundaries(self, x: Floats, responses: Floats, draws: int) -> Floats:
        rows = (self.features(x, responses) @ self.weights[:, : 1 + draws]).T
        return self.network.blended(x, rows) if self.network else rows

    def mean_prediction(self, x: Floats) -> Floats:
        return np.minimum(*self.margins(x))

    def fields(self, x: Floats) -> Floats:
        """The responses' members count by the chance of standing, since a collapse has none."""
        smooth = self.smooth.fields(x)
        mean, moved = np.split(self.boundaries(x, _MEMBERS), [1])
        lesser = np.minimum(smooth, mean)
        lesser[1:] = lesser[0] + np.mean(moved > 0.0, axis=0) * (lesser[1:] - lesser[0])
        return np.vstack([lesser, np.minimum(smooth[0], moved)])

    def boundaries(self, x: Floats, draws: int = _DRAWS) -> Floats:
        """The margin against collapse, and then so many draws of it."""
        rows = self._boundaries(x, self.evaluate(x)[1], draws)
        # A region of collapse that no run has come near is left to the exploration runs.
        return np.clip(rows, rows[0] - self.reach, rows[0] + self.reach)


@dataclass(frozen=True, eq=False)
class _LesserFormula(Unrivalled):
    smooth: Symbolic
    boundary: Symbolic

    def predict(self, x: Floats) -> Floats:
        return np.minimum(self.smooth.predict(x), self.boundary.predict(x))

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        texts = (part.text(offset, x, tolerance) for part in (self.smooth, self.boundary))
        return "min({}, {})".format(*texts)


class CollapseClassifier:
    def __init__(self, standardise: Standardiser, rng: np.random.Generator) -> None:
        d = len(standardise.centre)
        frequencies = rng.standard_normal((d, _WAVES))
        self._waves = np.vstack([frequencies, rng.uniform(0.0, 2.0 * np.pi, _WAVES)])
        self._standardise, self._seed = standardise, rng.integers(2**63)

    def fit(
        self, x: Floats, collapsed: Bools, g: Floats, responses: Floats, slopes: Floats
    ) -> tuple[_Features, Floats, float]:
        """The features and weights of `WithCollapse`, and the credence that runs fail by chance.

        g and `responses` are predictions at x, and `slopes` is how much each input moves g.
        """
        centre = np.median(responses, axis=1)
        spread = np.percentile(np.abs(responses.T - centre), 75, axis=0) + 1e-300
        relevance = slopes / (np.linalg.norm(slopes) + 1e-300)
        rates = np.hypot(_RELEVANT_RATE * relevance, _ANY_RATE / len(relevance) ** 0.25)
        waves = self._waves * np.r_[rates, 1.0][:, None]
        features = _Features(self._standardise, waves, centre, spread)
        design, safe = features(x, responses), np.where(collapsed, -1.0, 1.0)
        priors = [features.prior(sizes, relevance) for sizes in _PRIORS]
        fits = [_posterior(design * prior, safe) for prior in priors]
        scores = np.array([fit.score for fit in fits])
        shares = softmax(_TEMPER * scores)
        # Each prior's margin is put on the scale of g.
        size = _size(g)
        units = [
            prior * size / _size(design @ (prior * fit.mean))
            for prior, fit in zip(priors, fits, strict=True)
        ]
        columns = [shares @ [unit * fit.mean for unit, fit in zip(units, fits, strict=True)]]
        # The same draws at every step, in opposite pairs, keep the spread from jumping about.
        rng = np.random.default_rng(self._seed)
        pairs = (resample(shares, count // 2, rng) for count in (_MEMBERS, _DRAWS - _MEMBERS))
        for k in np.concatenate([*pairs]):
            step = fits[k].root @ rng.standard_normal(design.shape[1])
            columns += [units[k] * (fits[k].mean + sign * step) for sign in (1.0, -1.0)]
        return features, np.array(columns).T, float(shares[0])


def _size(values: Floats) -> float:
    return float(np.percentile(np.abs(values - np.median(values)), 75)) or 1.0

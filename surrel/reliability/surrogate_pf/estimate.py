"""What a fitted surrogate implies in standard normal space."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from surrel._util.arrays import Bools, Field, Floats
from surrel.sampling.gradients import gradients_at, unit_rows
from surrel.sampling.importance import resample
from surrel.sampling.probability import (
    Probability,
    Search,
    find_failures,
    measure,
    weighted_probability,
)
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.protocol import Fitted
from surrel.variables.inputs import Inputs

_SAMPLE_SIZE = 8192
_MOST_AXES, _GRADIENTS_KEPT = 20, 16
_STRIDES, _BISECTIONS = np.array([0.0, 0.15, 0.4, 0.9, 2.0]), 3
_ALONG_NORMAL = np.r_[0.0, np.geomspace(1e-3, 2.0, 15)]
_DEPTH_POINTS, _SURFACE_POINTS, _STRIP_POINTS, _SHARE_POINTS = 200, 256, 64, 200
# Each half of the strip about the limit state holds at most this share of Pf. A slope in it that
# is this many times the median crosses a jump.
_STRIP, _STEEPEST = 0.4, 4.0
# In the strip, no point of the sample counts for more than this share of Pf.
_HEAVIEST = 0.02
# One curved failure mode holds points down to this cosine between their normals.
_SAME_MODE = 0.45
# A variable is idle if it never has this share in the limit state's unit normal.
_IDLE = 0.01
# The band that counts as the limit state spans about this relative change in Pf.
_BAND = 0.25
# The formula is checked on this many points, and is rounded by at most this share of Pf.
_FORMULA_SAMPLE, _FORMULA_ACCURACY = 32_768, 2e-3
# It gains no constant for an error below this share of Pf.
_WORTH_A_CONSTANT = 5e-3


@dataclass(frozen=True, eq=False)
class Local:
    """The surrogate near some points."""

    g: Floats
    slope: Floats  # the gradient's length

    @classmethod
    def of(cls, g: Floats, gradients: Floats) -> "Local":
        return cls(g, np.linalg.norm(gradients, axis=1) + 1e-6 * np.abs(g) + 1e-300)

    @property
    def distance(self) -> Floats:
        """To the limit state, in standard deviations; negative on the failing side."""
        return self.g / self.slope


def typical_radius(d: int, beta: float) -> float:
    """How far from the origin the points of a limit state lie."""
    return math.sqrt(d + beta**2)


def onto_zero(g: Field, u: Floats, towards: Floats, safe: Bools) -> tuple[Floats, Bools]:
    """Where g changes its sign along each point's direction, and whether it does.

    Beside a pole of g, Newton's steps would be far too short or too long, so this bisects.
    """
    tried = u + _STRIDES[1:, None, None] * towards
    crossed = (g(tried.reshape(-1, u.shape[1])).reshape(-1, len(u)) > 0.0) != safe
    first, reached = crossed.argmax(axis=0), crossed.any(axis=0)
    near, far = _STRIDES[first], _STRIDES[first + 1]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (near + far)
        beyond = (g(u + middle[:, None] * towards) > 0.0) != safe
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return u + (reached * 0.5 * (near + far))[:, None] * towards, reached


def _kept_gradients(predict: Field, inputs: Inputs) -> Callable[[Floats], tuple[Floats, Floats]]:
    """The values and the gradients in u. Many rules ask for those at the runs."""

    @lru_cache(_GRADIENTS_KEPT)
    def at(points: bytes) -> tuple[Floats, Floats]:
        u = np.frombuffer(points).reshape(-1, inputs.dimension)
        return gradients_at(lambda v: predict(inputs.to_physical(v)), u)

    return lambda u: at(np.asarray(u, float).tobytes())


class _Sample(NamedTuple):
    search: Search
    u: Floats
    weights: Floats
    x: Floats


class SurrogateEstimate:
    """The failure probability of a fitted surrogate.

    Estimates with the same `seed` use common random numbers, so a change in Pf comes from the
    surrogate and not from sampling. Given an `earlier` one, it takes over that one's sample.
    """

    def __init__(
        self,
        fitted: Fitted,
        inputs: Inputs,
        seed: int,
        earlier: "SurrogateEstimate | None" = None,
        known_failures: Floats | None = None,
    ) -> None:
        self.fitted, self.inputs, self._seed = fitted, inputs, seed
        self.predict: Field = fitted.mean_prediction
        self.correction = 1.0  # the factor on Pf for noise about the limit state
        self._with_gradients = _kept_gradients(self.predict, inputs)
        self.sample: _Sample = earlier.sample if earlier else self._drawn(known_failures)
        self.search, self.u, self.weights, self._x = self.sample
        self.values = fitted.fields(self._x)
        self.pf, variance = weighted_probability(self.values[0], self.weights)
        self.rough = Probability(self.pf, float(np.sqrt(variance)))

    def _drawn(self, known_failures: Floats | None) -> _Sample:
        rng, d = np.random.default_rng(self._seed), self.inputs.dimension
        search = find_failures(self.g, d, rng, self.fields, known=known_failures)
        u, weights = np.zeros((1, d)), np.zeros(1)
        if search.mixture:
            u, weights = search.mixture.draw(_SAMPLE_SIZE, rng.spawn(1)[0])
        return _Sample(search, u, weights, self.inputs.to_physical(u))

    def of_margin(self, margin: Field) -> "SurrogateEstimate":
        """A copy whose `g`, with its slopes and distances, is one mode's. Pf stays the whole."""
        mode = copy(self)
        mode.predict = margin
        mode._with_gradients = _kept_gradients(margin, self.inputs)  # noqa: SLF001 (its own copy)
        return mode

    def pf_of(self, other: Fitted) -> float:
        """On this sample, so that its difference from `pf` is not sampling noise."""
        return weighted_probability(other.mean_prediction(self._x), self.weights)[0]

    def fields(self, u: Floats) -> Floats:
        """The consensus in row 0, and then each member."""
        return self.fitted.fields(self.inputs.to_physical(u))

    def g(self, u: Floats) -> Floats:
        return self.predict(self.inputs.to_physical(u))

    @cached_property
    def _axes(self) -> Floats | None:
        """In many variables, a few axes give the gradient's length well enough.

        They span the centres of the failure regions, and random ones stand for all that is left.
        """
        d, mixture = self.inputs.dimension, self.search.mixture
        if d <= _MOST_AXES or mixture is None:
            return None
        weighted = mixture.centres[:-1] * mixture.shares[: len(mixture.centres) - 1, None]
        centres = np.linalg.svd(weighted, full_matrices=False)[2][: _MOST_AXES // 2]
        random = np.random.default_rng(self._seed).standard_normal((_MOST_AXES - len(centres), d))
        axes = np.linalg.qr(np.vstack([centres, random]).T)[0].T
        axes[len(centres) :] *= np.sqrt((d - len(centres)) / len(random))
        return axes

    def local(self, u: Floats) -> Local:
        few = self._axes is not None
        return Local.of(*(gradients_at(self.g, u, self._axes) if few else self._with_gradients(u)))

    def _with_normals(self, u: Floats) -> tuple[Local, Floats]:
        g, gradients = self._with_gradients(u)
        local = Local.of(g, gradients)
        return local, -gradients / local.slope[:, None]

    def linearised(self, u: Floats) -> tuple[Floats, Floats]:
        """The distance to the limit state, and the unit vector towards failure."""
        local, normals = self._with_normals(u)
        return local.distance, normals

    def distance_to(self, u: Floats, levels: Floats | float) -> Floats:
        """How far each point must move towards failure for g to fall to its level.

        The tangent would make that far too short on the flank of a resonance, and too long at its
        foot. So it serves only as a lower bound, where the level is not reached.
        """
        local, normals = self._with_normals(u)
        g, slope, rise = local.g, local.slope, np.nan_to_num(levels - local.g)
        moves = -normals * np.sign(rise)[:, None]
        along = self.g((u + _ALONG_NORMAL[:, None, None] * moves).reshape(-1, u.shape[1]))
        gained = np.maximum.accumulate((along.reshape(-1, len(u)) - g) * np.sign(rise))
        found = np.abs(rise) / slope
        for i, (wanted, column) in enumerate(zip(np.abs(rise), gained.T, strict=True)):
            rising = np.r_[True, np.diff(column) > 0.0]
            least = 0.0 if wanted <= column[-1] else found[i]
            found[i] = max(np.interp(wanted, column[rising], _ALONG_NORMAL[rising]), least)
        return np.asarray(found * np.sign(g - levels))

    def onto_surface(self, u: Floats) -> tuple[Floats, Bools]:
        """Along each point's normal, and whether that reached the limit state."""
        distances, normals = self.linearised(u)
        safe = distances > 0.0
        return onto_zero(self.g, u, np.where(safe[:, None], normals, -normals), safe)

    def share_of_modes_at(self, u: Floats) -> float:
        """The share of Pf in the failure modes that govern at the points u."""
        failures = self.typical_failures(_SURFACE_POINTS, np.random.default_rng(self._seed))
        cosines = self.linearised(failures)[1] @ self.linearised(u)[1].T
        return float(np.mean(cosines.max(axis=1) > _SAME_MODE))

    @cached_property
    def idle(self) -> Bools:
        """The variables that have no part in any known failure mode."""
        if not self.has_surface:
            return np.zeros(self.inputs.dimension, bool)
        return np.abs(self.normals).max(axis=0) < _IDLE

    @cached_property
    def normals(self) -> Floats:
        """At a fair sample of the failures."""
        failures = self.typical_failures(_STRIP_POINTS, np.random.default_rng(self._seed))
        return self.linearised(failures)[1]

    @property
    def normals_by_variable(self) -> Floats:
        """By each variable's own score, since a correlation mixes those in u."""
        by_u = self.inputs.transform.jacobian(np.zeros(self.inputs.dimension))
        return unit_rows(self.normals @ np.linalg.pinv(by_u))

    def deviation(self, values: Floats) -> Floats:
        """How far the members lie from the consensus, given their `fields`."""
        # Members with little credence still say where a run would teach the most.
        voice = np.sqrt(self.fitted.member_weights)
        return np.sqrt(voice @ (values[1:] - values[0]) ** 2 * (voice @ voice) / voice.sum())

    @property
    def beta(self) -> float:
        return float(-ndtri(np.clip(self.pf, 1e-30, 1.0 - 1e-12)))

    @property
    def has_surface(self) -> bool:
        return 0.0 < self.pf < 1.0

    @cached_property
    def strip(self) -> float:
        """The |g| within which neither side of the limit state holds much of the probability."""
        g, most = self.values[0], _STRIP * min(self.pf, 1.0 - self.pf)
        heights = []
        for side in (g <= 0.0, g > 0.0):
            order = np.argsort(size := np.abs(g[side]))
            inside = np.searchsorted(np.cumsum(self.weights[side][order]), most)
            heights += size[order][inside : inside + 1].tolist()
        return min(heights, default=0.0) + 1e-300

    @cached_property
    def _strip_weights(self) -> Floats:
        """Among many modes, a rare heavy weight would make the interval jump from step to step."""
        return np.minimum(self.weights, _HEAVIEST * self.pf) if self.pf else self.weights

    def typical_failures(self, count: int, rng: np.random.Generator) -> Floats:
        """A fair sample of the rarer side of the limit state."""
        return self.u[resample(self.weights * self._rarer, count, rng)]

    @cached_property
    def member_pf(self) -> Floats:
        """Here a point passes from safe to failed gradually, across the strip.

        Counting only the few points that change their sign would drown a small difference from
        the consensus in sampling noise.
        """
        values = np.clip(self.values, -self.strip, self.strip)
        change = (values[0] - values[1:]) @ self._strip_weights / (2.0 * self.strip)
        return np.clip(self.pf + change, 0.0, 1.0)

    @cached_property
    def sensitivity(self) -> float:
        """The relative change of Pf as the whole limit state moves by one standard deviation."""
        if not self.has_surface:
            return 0.0
        weights = self._strip_weights * (np.abs(self.values[0]) <= self.strip)
        chosen = resample(weights, _STRIP_POINTS, np.random.default_rng(self._seed))
        slopes, inside = self.local(self.u[chosen]).slope, weights.sum()
        slope = np.minimum(slopes, _STEEPEST * np.median(slopes)).mean()
        rate = inside / self.pf / max(2.0 * self.strip / slope, 1e-3)
        # No limit state is less sensitive than a plane, however flat g is behind it.
        return float(max(rate, math.exp(-0.5 * self.beta**2) / math.sqrt(2.0 * math.pi) / self.pf))

    @property
    def band(self) -> float:
        return _BAND / max(abs(self.beta), 1.0)

    def on_surface(self, u: Floats) -> Floats:
        """Near 1 for points on the limit state, and near 0 for those far from it."""
        return 1.0 / (1.0 + (self.local(u).distance / (3.0 * self.band)) ** 4)

    @property
    def _rarer(self) -> Bools:
        return (self.values[0] <= 0.0) == (self.pf <= 0.5)

    @cached_property
    def depth(self) -> float:
        """The median |g| on the rarer side of the limit state."""
        rng = np.random.default_rng(self._seed)
        chosen = resample(self.weights * self._rarer, _DEPTH_POINTS, rng)
        return float(np.median(np.abs(self.values[0, chosen]))) + 1e-300

    @cached_property
    def surface_points(self) -> Floats:
        """Physical points about the limit state, the likely ones more often, in random order."""
        if not self.has_surface:
            return self._x[:0]
        g, rng = self.values[0], np.random.default_rng([self._seed, 6])
        near = self.weights**0.7 * (np.abs(g) < 1.5 * self.depth) * np.where(self._rarer, 1.0, 0.5)
        return self._x[rng.permutation(np.unique(resample(near, _SURFACE_POINTS, rng)))]

    def margins_with_collapse(self, u: Floats) -> tuple[Floats, Floats]:
        """That of the responses, and that against collapse."""
        assert isinstance(self.fitted, WithCollapse)
        return self.fitted.margins(self.inputs.to_physical(u))

    def collapse_governs(self, u: Floats) -> Bools:
        if not isinstance(self.fitted, WithCollapse):
            return np.zeros(len(u), bool)
        smooth, boundary = self.margins_with_collapse(u)
        return boundary < smooth

    @cached_property
    def smooth_share(self) -> float:
        """The share of the limit state that is not the boundary of collapse.

        Off the limit state, the flatter margin would seem to govern, and behind it a pole of a
        response. So this counts the points that end just on its safe side.
        """
        if not (isinstance(self.fitted, WithCollapse) and self.has_surface):
            return 1.0
        failures = self.typical_failures(_SHARE_POINTS, np.random.default_rng(self._seed))
        feet = self.onto_surface(self.onto_surface(failures)[0])[0]
        safe = self.g(feet) > 0.0
        return 1.0 - float(self.collapse_governs(feet)[safe | ~safe.any()].mean())

    def precise(self, cov: float, threads: int) -> Probability:
        if self.search.mixture is None:
            return self.rough
        return measure(
            self.g, self.search.mixture, cov, np.random.default_rng([self._seed, 1]), threads
        )

    def formula(self) -> str | None:
        """The readable formula, with its constant term set so that it gives the same Pf."""
        rng, symbolic = np.random.default_rng([self._seed, 2]), self.fitted.symbolic
        if symbolic is None:
            return None
        u, offset = rng.standard_normal((500, self.inputs.dimension)), 0.0
        tolerance = 1e-6 * float(np.median(np.abs(self.g(u))))
        if self.search.mixture and self.has_surface:
            u, weights = self.search.mixture.draw(_FORMULA_SAMPLE, rng)
            mean_prediction, own = self.g(u), symbolic.predict(self.inputs.to_physical(u))
            wanted, order = self.correction * weights[mean_prediction <= 0.0].sum(), np.argsort(own)
            rarer = min(self.pf, 1.0 - self.pf)
            levels = wanted + _FORMULA_ACCURACY * rarer * np.array([0.0, -100.0, 100.0])
            at, below, above = np.interp(levels, np.cumsum(weights[order]), own[order])
            is_off = abs(weights[own <= 0.0].sum() - wanted) > _WORTH_A_CONSTANT * rarer
            offset = -at if is_off else 0.0
            tolerance, u = (
                max((above - below) / 200.0, tolerance),
                u[resample(np.sqrt(weights), 500, rng)],
            )
        return symbolic.text(offset, self.inputs.to_physical(u), tolerance)

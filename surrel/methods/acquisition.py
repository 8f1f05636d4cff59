"""Where the next true run goes."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from surrel._arrays import Floats
from surrel.methods.belief import Belief
from surrel.methods.runs import Runs
from surrel.sampling.importance import resample
from surrel.sampling.metropolis import adaptive_metropolis
from surrel.variables.inputs import Inputs

_CHAINS, _CHAIN_STEPS = 160, 20
# Beyond this many standard deviations, more disagreement says nothing about where the surface is.
_MOST_DOUBT = 1.0

_DIRECTIONS, _SCOUTS = 512, 256
# Scouts go out to where a missed failure mode would add this share of Pf.
_NEGLIGIBLE = 0.01
_FARTHEST = 8.0
# While no failure is in sight, scouts look as far as they would for this Pf.
_UNSEEN = 1e-9


def surface_sample(belief: Belief, widen: bool, rng: np.random.Generator) -> Floats:
    """Likely points on the limit state, by adaptive Metropolis on phi(u) times a kernel around it.

    The chains start in every failure region, and their rejections cost no true runs.
    With `widen`, the kernel is wider where the members disagree, which draws the chains there.
    """
    band = belief.band

    def log_density(u: Floats) -> Floats:
        local = belief.local(u)
        width_squared = band**2 + widen * np.minimum(local.doubt, _MOST_DOUBT) ** 2
        return np.asarray(-0.5 * (np.sum(u**2, axis=1) + local.distance**2 / width_squared))

    rarer_side = ((belief.values <= 0.0) == (belief.pf <= 0.5)) * belief.weights
    shares = rarer_side / np.maximum(rarer_side.sum(axis=1, keepdims=True), 1e-300)
    starts = belief.u[resample(shares[0] + widen * shares[1:].mean(axis=0), _CHAINS, rng)]
    chains = adaptive_metropolis(
        log_density, starts, _CHAIN_STEPS, rng, 2.0 * band, _CHAIN_STEPS // 2
    )
    return chains.states[-1]


def disputed_point(belief: Belief, runs: Runs, rng: np.random.Generator) -> Floats:
    """A likely point on the limit state, where the members disagree and no run is near."""
    candidates = surface_sample(belief, True, rng)
    local = belief.local(candidates)
    doubt = np.minimum(local.doubt, _MOST_DOUBT)
    doubt += 0.5 * np.median(doubt) + 1e-4
    nearness = 1.0 / (1.0 + (local.distance / (2.0 * belief.band + doubt)) ** 2)
    merit = doubt * nearness * cdist(candidates, runs.u).min(axis=1)
    return np.asarray(
        candidates[np.argmax(merit * np.where(runs.failed().allowed(candidates), 1.0, 1e-9))]
    )


def typical_point(belief: Belief, runs: Runs, rng: np.random.Generator) -> Floats:
    """The point that makes the runs on the limit state most like a fair sample of it.

    Least squares cancels the errors over its points. If those are a fair sample, the errors
    cancel in Pf too. The choice lowers the energy distance between the runs and the chains.
    """
    sample = surface_sample(belief, False, rng)
    on_surface, gaps = belief.on_surface(runs.u), cdist(sample, runs.u)
    energy = cdist(sample, sample).sum(axis=1) / (len(sample) - 1)
    energy -= gaps @ on_surface / (on_surface.sum() + 1.0)
    return np.asarray(sample[np.argmin(energy + 1e6 * ~runs.failed().allowed(sample))])


@dataclass(frozen=True, eq=False)
class Scout:
    point: Floats
    hidden: float  # the most probability that a half-space with no run in it still holds


def scout(belief: Belief, runs: Runs, inputs: Inputs, rng: np.random.Generator) -> Scout:
    """The point, believed safe, that best rules out failure modes which no run has touched.

    A plane failure mode in direction a must lie beyond every safe run: at more than h(a), the
    largest a . u. So it can hold at most Phi(-h(a)). The scout lowers the mean of that the most.
    """
    d = inputs.dimension
    reach = float(np.clip(-ndtri(_NEGLIGIBLE * (belief.pf or _UNSEEN)), 3.0, _FARTHEST))
    directions = _directions(_DIRECTIONS, d, rng)
    # Where failure is the rule, it is a safe region that could be missed, and the roles swap.
    usual = 1.0 if belief.pf <= 0.5 else -1.0
    covered = (directions @ runs.u[usual * runs.g > 0.0].T).max(axis=1, initial=0.0)
    # Where failure is already expected just beyond the runs, a further mode would add little.
    exposure = ndtr(-covered) * (
        usual * belief.g(directions * np.minimum(covered + 0.3, reach)[:, None]) > 0.0
    )
    rays = _directions(_SCOUTS, d, rng) * np.sqrt(reach**2 + 1.5 * d)
    rays *= np.minimum(1.0, (reach + 0.3) / np.abs(rays).max(axis=1))[:, None]
    candidates = inputs.kept_positive(np.vstack([share * rays for share in (1.0, 0.8, 0.6)]))
    wanted = runs.failed().allowed(candidates) & (usual * belief.g(candidates) > 0.0)
    candidates = candidates[wanted] if wanted.any() else candidates
    gain = np.maximum(exposure - ndtr(-candidates @ directions.T), 0.0).sum(axis=1)
    if not gain.any():
        gain = cdist(candidates, runs.u).min(axis=1)
    return Scout(candidates[np.argmax(gain)], float(exposure.max()))


def weakest_point(belief: Belief, runs: Runs, inputs: Inputs, otherwise: Scout) -> Floats:
    """Where a surrogate that never fails comes closest to failing, unless that was tried."""
    lowest = belief.search.lowest
    point = inputs.kept_positive(lowest[None] * min(1.0, _FARTHEST / np.abs(lowest).max()))
    fresh = cdist(point, runs.u).min() > 0.05 and runs.failed().allowed(point)[0]
    return np.asarray(point[0]) if fresh else otherwise.point


def _directions(count: int, d: int, rng: np.random.Generator) -> Floats:
    """Unit vectors that lean on a few variables each, as failure modes do."""
    vectors = rng.standard_normal((count, d))
    if d > 2:
        vectors *= rng.standard_exponential((count, d))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

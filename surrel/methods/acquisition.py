"""Where on the limit state the next true run goes."""

import numpy as np
from scipy.spatial.distance import cdist

from surrel._arrays import Floats
from surrel.methods.belief import Belief
from surrel.methods.runs import Runs
from surrel.sampling.importance import resample
from surrel.sampling.metropolis import adaptive_metropolis

_CHAINS, _CHAIN_STEPS = 160, 12
# Beyond this many standard deviations, more disagreement says nothing about where the surface is.
_MOST_DOUBT = 1.0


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

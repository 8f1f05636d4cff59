"""The adaptive Metropolis sampler of Haario, Saksman & Tamminen (2001), on parallel chains."""

from dataclasses import dataclass

import numpy as np

from surrel._util.arrays import Field, Floats

# Keeps the proposal's covariance positive definite, as a share of the initial one.
_EPSILON = 1e-3
_RENEWAL = 10


@dataclass(frozen=True, eq=False)
class Chains:
    states: Floats  # (steps + 1, chains, d), the starts first
    acceptance: float
    count: int  # the states of each chain so far, with those of an `earlier` call
    mean: Floats  # (chains, d): of those states
    scatter: Floats  # (chains, d, d): the sum of their squared deviations

    @property
    def covariance(self) -> Floats:
        return self.scatter / max(self.count - 1, 1)


def adaptive_metropolis(
    log_density: Field,
    starts: Floats,
    steps: int,
    rng: np.random.Generator,
    initial_scale: float = 1.0,
    adapt_after: int = 100,
    *,
    every_step: bool = False,
    earlier: Chains | None = None,
) -> Chains:
    """Run one chain from each row of `starts`, with a normal proposal about the current state.

    By default the proposal's covariance is `initial_scale`^2 I for `adapt_after` steps. It is then
    2.4^2 / d times (the covariance of the chain so far + epsilon I), renewed at every tenth step.

    With `every_step` it adapts from the first step on. A short chain's covariance is singular, so
    the initial covariance is averaged in, with the weight of `adapt_after` states.

    `earlier` is the result of a call that this one continues. Its states count in the covariance.
    """
    chains, d = starts.shape
    states = np.empty((steps + 1, chains, d))
    states[0] = starts
    density = np.nan_to_num(log_density(starts), nan=-np.inf, neginf=-np.inf)
    count, mean, scatter = 1, starts.astype(float), np.zeros((chains, d, d))
    if earlier:
        count, mean, scatter = earlier.count, earlier.mean, earlier.scatter.copy()
    initial, floor = initial_scale**2 * np.eye(d), _EPSILON * initial_scale**2 * np.eye(d)
    factor, accepted = np.broadcast_to(initial_scale * np.eye(d), scatter.shape), 0
    for t in range(1, steps + 1):
        is_due = count > max(adapt_after, 1) and (count - adapt_after - 1) % _RENEWAL == 0
        if every_step or is_due:
            kept = every_step * adapt_after / max(adapt_after + count - 1, 1)
            scale = (1.0 - kept) * 2.4**2 / d
            covariance = scale / max(count - 1, 1) * scatter
            covariance += scale * floor + kept * initial
            factor = np.linalg.cholesky(covariance)
        proposal = states[t - 1] + (factor @ rng.standard_normal((chains, d, 1)))[..., 0]
        proposed = log_density(proposal)
        accept = proposed > density - rng.standard_exponential(chains)
        states[t] = np.where(accept[:, None], proposal, states[t - 1])
        density = np.where(accept, proposed, density)
        accepted += int(accept.sum())
        # Welford's form of the paper's recursion, which does not cancel far from the origin.
        offset = states[t] - mean
        mean = mean + offset / (count + 1)
        scatter += np.einsum("ci,cj->cij", count / (count + 1) * offset, offset)
        count += 1
    return Chains(states, accepted / max(steps * chains, 1), count, mean, scatter)

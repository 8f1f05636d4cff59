"""Compute the FE problems' truths: python studies/fe_truths.py [NAME ...]

Nothing here uses surrel. Each truth is from importance sampling with a defensive mixture. Plain
Monte Carlo, which misses no region, places that mixture for a vectorised model, and subset
simulation for any other. A second such search checks the result.
"""

import json
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from fe_problems import PROBLEMS
from fe_problems.record import TRUTHS, Array, FEProblem
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

COV, BATCH, FAILURES, MOST_CALLS = 0.004, 2000, 300, 1_000_000
LEAST_DOUBT, LEAST_SHARE = 0.002, 0.02
CENTRES, ADAPTATIONS, NARROW = 5, 4, 0.6
PLAIN_SHARE = 0.1  # of the mixture is the variables' own density, so no weight exceeds 10
CHAINS, CHAIN_LENGTH = 150, 8
# A failure is poorly covered if its weight is this many times Pf.
HEAVY = 300.0

Margins = Callable[[Array], Array]
Generator = np.random.Generator


def monte_carlo(margins: Margins, dimension: int, rng: Generator) -> tuple[float, Array]:
    """Pf and a sample of failures."""
    failures, count = np.empty((0, dimension)), 0
    while len(failures) < FAILURES:
        u = rng.standard_normal((BATCH, dimension))
        failures, count = np.vstack([failures, u[margins(u) <= 0]]), count + BATCH
    return len(failures) / count, failures


def subset_simulation(margins: Margins, dimension: int, rng: Generator) -> tuple[float, Array]:
    """Pf and a sample of failures, by conditional sampling in standard normal space."""
    u = rng.standard_normal((CHAINS * CHAIN_LENGTH, dimension))
    g, reached, spread = margins(u), 1.0, 0.6
    while np.sum(g <= 0) < CHAINS:
        seeds = np.argsort(g)[:CHAINS]
        threshold, chain = g[seeds[-1]], [(u[seeds], g[seeds])]
        for _ in range(CHAIN_LENGTH - 1):
            u, g = chain[-1]
            trial = np.sqrt(1 - spread**2) * u + spread * rng.standard_normal(u.shape)
            values = margins(trial)
            accepted = values <= threshold
            chain.append((np.where(accepted[:, None], trial, u), np.where(accepted, values, g)))
            spread = min(spread * np.exp((accepted.mean() - 0.4) / 2), 1.0)
        u, g = map(np.concatenate, zip(*chain, strict=True))
        reached /= CHAIN_LENGTH
    return reached * float(np.mean(g <= 0)), u[g <= 0]


class Mixture:
    """Normal densities about the origin and about the centres of the failure regions.

    Each centre has a unit normal, and one that is narrower along the ray from the origin, as the
    failures beyond a smooth limit state are.
    """

    def __init__(self, failures: Array, weights: Array, count: int, rng: Generator) -> None:
        centres, _ = kmeans2(failures, count, minit="++", seed=rng)
        masses = np.ones(count)
        for _ in range(30):  # expectation-maximisation, which merges the centres of one region
            exponents = failures @ centres.T - 0.5 * np.sum(centres**2, axis=1) + np.log(masses)
            members = softmax(exponents, axis=1).T * weights
            masses = members.sum(axis=1)
            centres = members @ failures / masses[:, None]
        shares = (1 - PLAIN_SHARE) * (0.8 * masses / masses.sum() + 0.2 / count)
        distances = np.linalg.norm(centres, axis=1)
        rays = centres / distances[:, None]
        self.rays = np.vstack([rays, rays, rays[0]])
        self.distances = np.r_[distances, distances, 0.0]
        self.widths = np.r_[np.full(count, NARROW), np.ones(count + 1)]
        self.shares = np.r_[0.7 * shares, 0.3 * shares, PLAIN_SHARE]

    def draw(self, count: int, rng: Generator) -> Array:
        own = rng.choice(len(self.shares), count, p=self.shares)
        u = rng.standard_normal((count, self.rays.shape[1]))
        along = np.sum(u * self.rays[own], axis=1)
        return u + self.rays[own] * (self.distances[own] + (self.widths[own] - 1) * along)[:, None]

    def weights(self, u: Array) -> Array:
        along = u @ self.rays.T
        exponents = (along**2 - ((along - self.distances) / self.widths) ** 2) / 2
        return np.exp(-logsumexp(exponents, axis=1, b=self.shares / self.widths))


def classifier(u: Array, failed: Array) -> Margins:
    """A rough chance of failure."""
    network = MLPClassifier((32,), alpha=0.03, solver="lbfgs", max_iter=300, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(u, failed)
    return lambda u: network.predict_proba(u)[:, 1]


def estimate(
    margins: Margins, mixture: Mixture, chance: Margins | None, rng: Generator
) -> dict[str, Any]:
    """`chance` is a control variate. Samples are then run the more often, the more it doubts."""
    count, first, second, collapsed, calls = 0, 0.0, 0.0, 0.0, 0
    while not first or (second / first**2 - 1 / count > COV**2 and calls < MOST_CALLS):
        u = mixture.draw(10 * BATCH, rng)
        weights, guess, share = mixture.weights(u), np.zeros(len(u)), np.ones(len(u))
        if chance:
            guess = chance(u)
            doubt = (np.sqrt(guess * (1 - guess)) + LEAST_DOUBT) * weights
            share = np.clip(doubt / np.percentile(weights[guess > 0.5], 85), LEAST_SHARE, 1.0)
        run = rng.random(len(u)) < share
        g = margins(u[run])
        guess[run] += ((g <= 0) - guess[run]) / share[run]
        first, second = first + float(guess @ weights), second + float(guess**2 @ weights**2)
        collapsed += np.sum((weights / share)[run][np.isinf(g)])
        count, calls = count + len(u), calls + len(g)
    return {
        "pf": float(f"{first / count:.4g}"),
        "cov": round(np.sqrt(second / first**2 - 1 / count), 4),
        "calls": calls,
        "collapsed_share": round(collapsed / first, 2),
    }


def importance_sampling(
    margins: Margins, dimension: int, rng: Generator, cheap: bool
) -> dict[str, Any]:
    search = monte_carlo if cheap else subset_simulation
    _, failures = search(margins, dimension, rng)
    centres = max(3 * CENTRES if cheap else CENTRES, dimension // 3)
    mixture, batches = Mixture(failures, np.ones(len(failures)), centres, rng), []
    for _ in range(ADAPTATIONS):
        u = mixture.draw(10 * BATCH if cheap else BATCH, rng)
        batches.append((u, margins(u) <= 0, mixture.weights(u)))
        u, failed, weights = map(np.concatenate, zip(*batches, strict=True))
        mixture = Mixture(u[failed], weights[failed], centres, rng)
    found = estimate(margins, mixture, None if cheap else classifier(u, failed), rng)
    # A region that the mixture missed would show as heavy weights at these independent failures.
    pf, failures = search(margins, dimension, rng)
    heavy = mixture.weights(failures) > HEAVY * found["pf"]
    check = {"method": search.__name__, "pf": float(f"{pf:.3g}")}
    return found | {"check": check | {"poorly_covered_share": round(heavy.mean(), 4)}}


def truth(problem: FEProblem) -> dict[str, Any]:
    rng, dimension = np.random.default_rng(0), len(problem.variables)
    return importance_sampling(problem.margins, dimension, rng, problem.vectorized)


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        found = truth(PROBLEMS[name])
        known = json.loads(TRUTHS.read_text()) | {name: found}
        TRUTHS.write_text(json.dumps(known, indent=1) + "\n")
        print(name, json.dumps(found), flush=True)

"""Compute the truths that no closed form gives: python studies/truths.py [NAME ...].

Importance sampling on the true model, into truths.json. Of surrel it uses only the marginal
distributions: the parser, the Nataf transform and the sampler here are separate ones.
"""

import json
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy
from held_out_problems import HELD_OUT
from problems import TRUTHS, Array, Case
from scipy.optimize import brentq
from scipy.special import logsumexp
from sklearn.cluster import KMeans
from tuning_problems import TUNING

BATCH, CENTRES, PLAIN_SHARE, COV, MOST_BATCHES = 50_000, 12, 0.15, 0.001, 200


def normal_correlation(first: Any, second: Any, rho: float) -> float:
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    a, b, weights = nodes[:, None], nodes[None, :], np.outer(weights, weights) / weights.sum() ** 2

    def excess(r: float) -> float:
        product = first.from_standard(a) * second.from_standard(r * a + np.sqrt(1 - r * r) * b)
        return (np.sum(weights * product) - first.mean * second.mean) / first.std / second.std - rho

    return brentq(excess, -0.99, 0.99)


def on_arrays(case: Case) -> Callable[..., Array]:
    """The model, with an array for each variable."""
    if not isinstance(case.g, str):
        return case.g if case.vectorized else np.vectorize(case.g)
    known = {name: sympy.Symbol(name) for name in case.variables}
    opaque = {"min": sympy.Function("least"), "max": sympy.Function("most")}
    extremes = {
        "least": lambda *a: reduce(np.minimum, a),
        "most": lambda *a: reduce(np.maximum, a),
    }
    return sympy.lambdify(list(known), sympy.sympify(case.g, known | opaque), [extremes, "numpy"])


def limit_state(case: Case) -> Callable[[Array], Array]:
    names, g = list(case.variables), on_arrays(case)
    matrix = np.eye(len(names))
    for (a, b), rho in case.correlation.items():
        i, j = names.index(a), names.index(b)
        matrix[i, j] = matrix[j, i] = normal_correlation(case.variables[a], case.variables[b], rho)
    factor = np.linalg.cholesky(matrix)

    def in_u(u: Array) -> Array:
        columns = zip(case.variables.items(), factor @ u.T, strict=True)
        values = g(**{name: variable.from_standard(z) for (name, variable), z in columns})
        return np.nan_to_num(values, nan=-1.0)  # a truss with a negative area has failed

    return in_u


def draw(centres: Array, batch: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """From unit normals about the centres and the origin, with the likelihood ratios."""
    shares = np.r_[np.full(len(centres), (1 - PLAIN_SHARE) / len(centres)), PLAIN_SHARE]
    centres = np.vstack([centres, 0 * centres[0]])
    u = rng.choice(centres, batch, p=shares) + rng.standard_normal((batch, centres.shape[1]))
    return u, np.exp(-logsumexp(u @ centres.T - 0.5 * np.sum(centres**2, 1), 1, b=shares))


def truth(case: Case, wanted_cov: float = COV, batch: int = BATCH) -> dict[str, float]:
    rng, g = np.random.default_rng(0), limit_state(case)
    centres = np.zeros((1, len(case.variables)))
    for _ in range(7):  # each round moves the centres towards the failure regions
        u, weights = draw(centres, batch, rng)
        values = g(u)
        near = values <= max(np.quantile(values, 0.02), 0.0)
        clusters = KMeans(CENTRES, n_init=1, random_state=0)
        centres = clusters.fit(u[near], sample_weight=weights[near]).cluster_centers_
    moments, batches = np.zeros(2), 0
    while True:
        u, weights = draw(centres, batch, rng)
        terms = weights * (g(u) <= 0.0)
        moments, batches = moments + np.array([terms.mean(), np.mean(terms**2)]), batches + 1
        pf, second = moments / batches
        cov = np.sqrt((second / pf**2 - 1) / (batches * batch))
        if cov <= wanted_cov or batches >= MOST_BATCHES:
            return {"pf": float(f"{pf:.5g}"), "cov": round(cov, 5), "samples": batches * batch}


if __name__ == "__main__":
    cases, known = TUNING | HELD_OUT, json.loads(TRUTHS.read_text())
    for name in sys.argv[1:] or [name for name, case in cases.items() if not case.exact]:
        known[name] = truth(cases[name])
        TRUTHS.write_text(json.dumps(known, indent=1) + "\n")
        print(name, known[name], flush=True)

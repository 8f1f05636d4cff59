"""How well kriging and support vector regression predict a table's unseen rows."""

import numpy as np
from threadpoolctl import threadpool_limits

from surrel._util.arrays import Floats, Ints
from surrel._util.threads import thread_map
from surrel.analyses.cross_validation import FOLDS
from surrel.surrogates.kernels import GAUSSIAN, kernel_blocks, squared_distances
from surrel.surrogates.kriging.learner import Kriging
from surrel.surrogates.protocol import Observations
from surrel.surrogates.scaling import Standardiser

# A baseline's time grows with the cube of its rows, so each learns from at most this many.
BASELINE_ROWS = {"kriging": 500, "svm": 300}

# The SVM's candidates for the inverse length scale times root d, and for C.
_RATES, _COSTS = np.geomspace(0.06, 4.0, 9), np.geomspace(1.0, 1e8, 9)
# A constant in the kernel takes the place of the bias term.
_BIAS = 1.0


def baseline_predictions(
    method: str, x: Floats, y: Floats, folds: Ints, rng: np.random.Generator, threads: int
) -> Floats:
    """Each row's value, from a fit that was also tuned without that row's fold."""
    order, unseen = rng.permutation(len(y)), np.empty(len(y))
    predict = _by_kriging if method == "kriging" else _by_support_vectors
    with threadpool_limits(1, "blas"):
        predicted = predict(x[order], y[order], folds[order], threads)
    for fold, values in enumerate(predicted):
        unseen[order[folds[order] == fold]] = values
    return unseen


def _by_kriging(x: Floats, y: Floats, folds: Ints, threads: int) -> list[Floats]:
    standardise = Standardiser.of_rows(x)

    def predicted(fold: int) -> Floats:
        rows = np.flatnonzero(folds != fold)[: BASELINE_ROWS["kriging"]]
        known = Observations(x[rows], y[rows], np.ones(len(rows)), x[:2])
        return Kriging(standardise, np.inf).fit(known).mean_prediction(x[folds == fold])

    return thread_map(predicted, range(FOLDS), threads)


def _by_support_vectors(x: Floats, y: Floats, folds: Ints, threads: int) -> list[Floats]:
    """The least-squares SVM (Suykens & Vandewalle 1999), whose cross-validation is closed-form."""
    z = Standardiser.of_rows(x)(x) / np.sqrt(x.shape[1])

    def predicted(fold: int) -> Floats:
        rows = np.flatnonzero(folds != fold)[: BASELINE_ROWS["svm"]]
        mean, values = y[rows].mean(), np.empty(np.sum(folds == fold))
        machines = (_machine(rate, z[rows], y[rows] - mean, folds[rows]) for rate in _RATES)
        _, rate, weights = min(machines, key=lambda machine: machine[0])
        for at, kernel in kernel_blocks(GAUSSIAN, rate * z[folds == fold], rate * z[rows]):
            values[at] = mean + (kernel + _BIAS) @ weights
        return values

    return thread_map(predicted, range(FOLDS), threads)


def _machine(rate: float, z: Floats, y: Floats, folds: Ints) -> tuple[float, float, Floats]:
    """For the C with the least absolute error over the folds: that error, the rate and weights."""
    values, vectors = np.linalg.eigh(GAUSSIAN.value(squared_distances(rate * z, rate * z)) + _BIAS)
    inverses = 1.0 / (np.maximum(values, 0.0) + 1.0 / _COSTS[:, None])
    weights, errors = (inverses * (y @ vectors)) @ vectors.T, np.zeros(len(_COSTS))
    for left_out in (folds == fold for fold in np.unique(folds)):
        blocks = (vectors[left_out] * inverses[:, None]) @ vectors[left_out].T
        errors += np.abs(np.linalg.solve(blocks, weights[:, left_out, None])).sum(axis=(1, 2))
    return float(errors.min()), rate, weights[errors.argmin()]

"""MGGP's formula for a table, and how well it and the baselines predict unseen rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from surrel._arrays import Floats, Ints
from surrel._threads import thread_map
from surrel.formula.parser import Formula
from surrel.methods.saved import values_of
from surrel.mggp.regressor import FrontModel, MGGPRegressor
from surrel.mggp.symbolic import exact_text
from surrel.surrogates.kriging import Kriging
from surrel.surrogates.portable import Learnt
from surrel.surrogates.protocol import Learner, Observations
from surrel.surrogates.scaling import Standardiser, response_scale
from surrel.surrogates.support_vectors import SupportVectors

FOLDS = 5
# The baselines cost the cube of their rows, so each learns from at most so many.
BASELINE_ROWS = {"kriging": 500, "svm": 300}
_SVM_TUNINGS = 8
# The formula is rounded by this share of its own error, and keeps at least this many digits.
_ROUNDING, _FINEST = 0.02, 1e-10


@dataclass(frozen=True, eq=False)
class Validated:
    learnt: Learnt
    front: list[FrontModel]


def folds_of(x: Floats, rng: np.random.Generator) -> Ints:
    """Each row's fold. Twins share one, or each would give the other away."""
    group = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    return rng.permutation(group.max() + 1)[group] % FOLDS


def validated_formula(
    names: Sequence[str],
    x: Floats,
    y: Floats,
    folds: Ints,
    rng: np.random.Generator,
    threads: int,
    on_fit: Callable[[], None],
) -> Validated:
    """Each fold has a whole search of its own, so no row helps to choose what predicts it."""

    def searched(rows: Ints) -> list[FrontModel]:
        on_fit()
        regressor = MGGPRegressor(
            validation_fraction=0.0, random_state=int(rng.integers(2**31)), n_jobs=threads
        )
        return regressor.set_params(feature_names=names).fit(x[rows], y[rows]).front_

    unseen, rivals, box = np.empty(len(y)), [], np.array([x.min(axis=0), x.max(axis=0)])
    for fold in range(FOLDS):
        text = exact_text(searched(np.flatnonzero(folds != fold))[-1]._model, names)
        unseen[folds == fold] = values_of(Formula(text, names), names, x[folds == fold], box)
        rivals.append((1.0 / FOLDS, text))
    front = searched(np.arange(len(y)))
    share = max(_ROUNDING * front[-1].rmse / response_scale(y)[1], _FINEST)
    return Validated(Learnt(front[-1].rounded_formula(share), y, unseen, tuple(rivals)), front)


def baseline_predictions(
    method: str, x: Floats, y: Floats, folds: Ints, rng: np.random.Generator, threads: int
) -> Floats:
    order, standardise = rng.permutation(len(y)), Standardiser.of_rows(x)

    def predicted(fold: int) -> Floats:
        rows = order[folds[order] != fold][: BASELINE_ROWS[method]]
        learner: Learner = (
            Kriging(standardise, np.inf) if method == "kriging" else SupportVectors(standardise)
        )
        known = Observations(x[rows], y[rows] - y[rows].mean(), np.ones(len(rows)), x[:2])
        for _ in range(1 if method == "kriging" else _SVM_TUNINGS):
            fitted = learner.fit(known)
        return y[rows].mean() + fitted.consensus(x[folds == fold])

    unseen = np.empty(len(y))
    with threadpool_limits(1, "blas"):
        for fold, own in enumerate(thread_map(predicted, range(FOLDS), threads)):
            unseen[folds == fold] = own
    return unseen

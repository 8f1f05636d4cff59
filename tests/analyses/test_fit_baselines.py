"""The baselines of a fit never see the rows that they predict."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from surrel.analyses.baselines import BASELINE_ROWS, _machine, baseline_predictions


@pytest.mark.parametrize("method", BASELINE_ROWS)
def test_a_fold_changes_only_the_predictions_of_the_others(method):
    x, folds = np.random.default_rng(0).uniform(1, 3, (30, 2)), np.arange(30) % 5
    y = 100 + np.sin(x[:, 0]) + x[:, 1] ** 2
    clean, spoilt = (
        baseline_predictions(method, x, values, folds, np.random.default_rng(1), threads)
        for values, threads in ((y, 1), (y + 5 * (folds == 2), 2))
    )
    assert np.std(clean - y) < 0.05 * y.std()
    assert (clean == spoilt).tolist() == (folds == 2).tolist()


def test_the_svm_tunes_itself_on_the_errors_of_true_refits():
    rng = np.random.default_rng(0)
    z, folds = rng.standard_normal((24, 2)), np.arange(24) % 4
    y = np.sin(z[:, 0]) + 0.1 * rng.standard_normal(24)
    kernel = np.exp(-0.5 * cdist(z, z, "sqeuclidean")) + 1.0

    def error(cost):
        ridge, split = KernelRidge(alpha=1 / cost, kernel="precomputed"), PredefinedSplit(folds)
        return np.abs(cross_val_predict(ridge, kernel, y, cv=split) - y).sum()

    assert _machine(1.0, z, y, folds)[0] == pytest.approx(min(map(error, 10.0 ** np.arange(9))))

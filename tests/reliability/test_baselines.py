"""The other surrogates inside the loop."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from slow import with_slow

import surrel
from surrel import InputError, Problem
from surrel.mggp.island import Island

PLANE = {"a": surrel.normal(0, 1), "b": surrel.normal(0, 1)}
FOUR_BRANCH = Problem(PLANE, "min(3 + 0.1*(a - b)^2 - abs(a + b)/sqrt(2), 6/sqrt(2) - abs(a - b))")
BENT = Problem(PLANE, "3 - a - 0.1*b^2")
GRID = np.linspace(-8, 8, 1601)
BENT_PF = 0.01 * norm.pdf(GRID) @ norm.sf(3 - 0.1 * GRID**2)


def test_kriging_matches_the_published_ak_mcs():
    result = surrel.run(FOUR_BRANCH, "kriging")
    assert result.converged
    assert result.calls <= 126
    assert result.pf == pytest.approx(4.45733e-3, rel=0.02)
    assert result.formula is None


@pytest.mark.parametrize("method", ["kriging", "kriging-eff"])
def test_kriging_reaches_rare_failures(method):
    result = surrel.run(Problem(PLANE, "exp(0.6) - exp(0.06*a + 0.08*b)"), method)
    assert result.converged
    assert result.pf == pytest.approx(norm.sf(6), rel=0.05)


@pytest.mark.parametrize("method", with_slow(["svm", "quadratic", "mggp-kriging"], "svm"))
def test_a_smooth_limit_state_converges(method):
    result = surrel.run(BENT, method)
    assert result.converged
    assert result.pf == pytest.approx(BENT_PF, rel=0.05)


@pytest.mark.parametrize(
    ("method", "calls"),
    [("svm-classifier", 50), pytest.param("gplearn", 14, marks=pytest.mark.slow)],
)
def test_weaker_surrogates_come_near_and_repeat(method, calls):
    problem = Problem(PLANE, "2.5 - a - b")
    result, again = (surrel.run(problem, method, max_calls=calls) for _ in range(2))
    assert result == again
    assert result.interval[0] <= norm.sf(2.5 / 2**0.5) <= result.interval[1]
    assert result.pf == pytest.approx(norm.sf(2.5 / 2**0.5), rel=0.3)


def test_a_users_regressor_is_used_and_left_unfitted():
    regressor = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = surrel.run(BENT, regressor)
    assert (result.method, result.converged) == ("Pipeline", True)
    assert result.pf == pytest.approx(BENT_PF, rel=0.02)
    assert not hasattr(regressor[-1], "coef_")


@pytest.mark.parametrize(
    "regressor",
    [pytest.param(ExtraTreesRegressor(5), marks=pytest.mark.slow), KNeighborsRegressor(2)],
)
def test_a_poor_regressor_repeats_and_is_not_confident(regressor):
    first, second = (surrel.run(BENT, regressor, max_calls=17) for _ in range(2))
    assert first == second
    assert not first.converged
    assert first.interval[0] <= BENT_PF <= first.interval[1]


@pytest.mark.parametrize("regressor", [LogisticRegression(), LinearRegression])
def test_what_cannot_be_fitted_is_refused_before_any_run(regressor):
    with pytest.raises(InputError, match="scikit-learn regressor"):
        surrel.run(Problem(PLANE, lambda a, b: pytest.fail("ran")), regressor)


def test_a_stalled_surrogate_stops_early_and_names_the_remedy():
    result = surrel.run(FOUR_BRANCH, "quadratic")
    assert result.status == "not converged: stalled"
    assert result.calls < 200
    assert "Use the method 'mggp'" in result.warnings[-1]
    assert result.interval[0] <= 4.45733e-3 <= result.interval[1]


@pytest.mark.parametrize("limit", [1, 3])
def test_the_gene_limit_is_obeyed(monkeypatch, limit):
    train, gene_counts = Island.train, []

    def counting(island, *arguments):
        model = train(island, *arguments)
        gene_counts.append(len(model.lengths))
        return model

    monkeypatch.setattr(Island, "train", counting)
    problem = Problem(PLANE, "4 - a - sin(2*b) - 0.2*a*b^2")
    surrel.run(problem, "mggp-2019", max_calls=15, max_genes=limit)
    assert max(gene_counts) == limit

"""A hand formula helps where it is about right, and does no harm where it is not."""

import numpy as np
import pytest

import surrel
from surrel.formula.parser import Formula
from surrel.reliability.core.approximations import Approximations
from surrel.surrogates.corrected import Corrected
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

INPUTS = Inputs({name: surrel.lognormal(1, cov=0.2) for name in "abcd"}, {}, [])
X = INPUTS.to_physical(np.random.default_rng(0).standard_normal((525, 4)))
KINKED = "max(a * b, c^2) + sin(6 * d)^2"


def values(text, x):
    return Formula(text, "abcd")(dict(zip("abcd", x.T, strict=True)))


def corrected(text):
    hand = Approximations(Formula(text, "abcd")).guess("g", INPUTS, None)
    return Corrected(INPUTS, hand, np.random.default_rng(0))


def fitted(learner, true, x=X[:25]):
    return learner.fit(Observations(x, values(true, x), np.ones(len(x)), INPUTS.box(4.0)))


def error(learner, true):
    return np.abs(fitted(learner, true).mean_prediction(X[25:]) - values(true, X[25:])).mean()


@pytest.mark.parametrize(
    ("true", "hand", "most"),
    [
        (f"({KINKED}) * (0.8 + 0.4 * a)", KINKED, 0.2),
        (f"({KINKED}) * (0.8 + 0.4 * a)", "cos(9 * b)", 1.3),
        (f"3e8 * (2 - {KINKED})", f"2 - {KINKED}", 0.2),
    ],
    ids=["a factor", "unrelated", "other units"],
)
def test_its_error_beside_that_of_kriging(true, hand, most):
    assert error(corrected(hand), true) < most * error(TransformedKriging(INPUTS), true)


@pytest.mark.parametrize(
    ("true", "hand"),
    [
        ("d / sqrt((a / b - 1.3)^2 + 0.01)", "d / sqrt((a / b - 1.2)^2 + 0.01)"),
        ("max(a^3, 1.2 * b^3 * c^0.3)", "max(a^3, b^3)"),
    ],
    ids=["resonance", "kink"],
)
def test_calibration_moves_what_no_smooth_correction_can(true, hand):
    uncalibrated = np.abs(values(hand, X) - values(true, X)).mean()
    assert error(corrected(hand), true) < 0.1 * uncalibrated


@pytest.mark.parametrize("hand", ["a * b / c", "2"])
def test_a_formula_with_no_terms_to_calibrate_is_still_corrected(hand):
    assert error(corrected(hand), "a^1.2 * b / c^0.9 * (1 + 0.1 * sin(d))") < 0.005


def test_the_members_doubt_a_check_that_no_run_has_shown():
    formula = "max(a^2, 0.8 * b^2)"
    x = X[X[:, 0] > 1.1 * X[:, 1]][:20]
    fit = fitted(corrected(formula), formula, x)
    fields = fit.fields(np.array([[1.3, 0.8, 1.0, 1.0], [0.8, 1.4, 1.0, 1.0]]))
    shown, unshown = np.sqrt(fit.member_weights @ (fields[1:] / fields[0] - 1.0) ** 2)
    assert shown < 0.01
    assert unshown == pytest.approx(0.2, rel=0.6)  # the prior's spread, from eight draws


@pytest.mark.parametrize("true", ["a + b * c", "1e-9 * (a - b)", "0 * a + 3"])
@pytest.mark.parametrize(
    "hand",
    [
        "sqrt(a - b) + 1 / (c - 1)",
        "log(-a) + 1",
        "exp(200 * (a - b)) - 1e40",
        "floor(10 * a + b) - if(c + d > 2, 1e9, 0)",
        "a - a",
        " + ".join(["a * b"] * 300),
    ],
    ids=lambda text: text[:20],
)
def test_any_formula_gives_finite_predictions_from_few_runs_or_many(hand, true):
    learner = corrected(hand)
    for count in (3, 25):
        fit = fitted(learner, true, X[:count])
        assert np.isfinite(fit.fields(X)).all()
        assert fit.mean_prediction(X[:0]).shape == (0,)

"""A response is learnt from the inputs that the model takes, and from no others."""

import numpy as np
import pytest
from scipy.stats import norm

import surrel
from surrel.formula.parser import names_in
from surrel.reliability.core.joint import on_responses
from surrel.reliability.core.problem import definition_of

VARIABLES = {
    "fy": surrel.lognormal(3.0, cov=0.15),
    "P": surrel.lognormal(1.0, cov=0.25),
    "A": surrel.lognormal(1.0, cov=0.1),
}


def rough_bar(P, A):
    return {"stress": P / A * (1 + 0.02 * np.sin(300 * P))}


def bars(P, A):
    return {"stress": P / A * np.array([0.5, 1.0, -0.7])}


def lognormal_pf():
    squares = np.log1p(np.array([0.15, 0.25, 0.1]) ** 2)
    return norm.sf((np.log(3.0) - squares @ [0.5, -0.5, 0.5]) / np.sqrt(squares.sum()))


def test_the_formula_of_a_rough_stress_never_names_the_strength():
    problem = surrel.Problem(VARIABLES, "fy - stress", responses=rough_bar)
    result = surrel.run(problem, seed=1, max_calls=40)
    assert result.formula.count("fy") == 1
    # With another strength, the saved stress must still be the model's.
    weak, strong = (result.surrogate.predict({"fy": fy, "P": 2.0, "A": 0.9}) for fy in (2.0, 4.0))
    assert strong - weak == pytest.approx(2.0, abs=1e-3)
    assert result.pf == pytest.approx(lognormal_pf(), rel=0.1)


@pytest.mark.parametrize(
    ("formula", "stated"),
    [
        ("1 - max(abs(stress) / fy)", {}),
        ("fy - max(abs(stress))", {"approximation": "fy - 1.1 * P / A^0.9"}),
    ],
)
def test_a_reduction_or_a_hand_formula_may_still_name_it(formula, stated):
    result = surrel.run(surrel.Problem(VARIABLES, formula, responses=bars, **stated), seed=1)
    assert result.converged
    assert result.interval[0] <= lognormal_pf() <= result.interval[1]
    assert set(names_in(result.formula)) >= set(VARIABLES)


@pytest.mark.parametrize(
    ("responses", "outside"),
    [
        (rough_bar, {"fy"}),
        ({"stress": "P / A"}, {"fy"}),
        (lambda **x: {"stress": x["P"]}, set()),
        (surrel.External(), set()),  # it may use a variable that the formula also names
    ],
)
def test_only_what_the_model_cannot_see_is_left_out(responses, outside):
    problem = surrel.Problem(VARIABLES, "fy - stress", responses=responses)
    assert definition_of(problem).outside_model() == outside


@pytest.mark.parametrize("g", ["fy - P / A", lambda fy, P, A: fy - P / A])
def test_a_model_that_gives_g_keeps_the_variables_that_evidence_names(g):
    evidence = [{"measured": "fy", "value": 3.0, "error": 0.3}]
    problem = definition_of(surrel.Problem(VARIABLES, g, evidence=evidence))
    assert not on_responses(problem, f"max({problem.parts[0]}, fy - 3)").outside_model()


def test_a_users_regressor_still_gets_every_variable():
    gaussian_process = pytest.importorskip("sklearn.gaussian_process")
    kernel = gaussian_process.kernels.RBF([3.0, 3.0, 3.0], "fixed")
    regressor = gaussian_process.GaussianProcessRegressor(kernel, alpha=1e-4)
    problem = surrel.Problem(VARIABLES, "fy - stress", responses=rough_bar)
    assert surrel.run(problem, regressor, max_calls=25).pf == pytest.approx(lognormal_pf(), rel=0.5)

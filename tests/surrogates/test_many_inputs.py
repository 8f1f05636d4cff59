"""Kriging with fewer runs than inputs, where the slopes rest on their prior."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import surrel
from surrel.surrogates.kriging.scales import InputScale, Origin
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.kriging.tuning import Posterior
from surrel.surrogates.protocol import Observations
from surrel.surrogates.slope_prior import SlopePrior
from surrel.surrogates.stack import Stack
from surrel.variables.inputs import Inputs


def areas(count):
    return {f"A{i}": surrel.lognormal(1 + i % 3, cov=0.1) for i in range(count)}


def observed(inputs, response, count):
    x = inputs.to_physical(np.random.default_rng(0).standard_normal((count, inputs.dimension)))
    return Observations(x, response(x), np.ones(count), inputs.box(4.0))


def test_only_inputs_of_one_kind_and_one_sign_are_correlated():
    loads = {f"P{i}": surrel.gumbel(5, cov=0.1) for i in range(8)}
    flaws = {f"e{i}": surrel.normal(0, 1) for i in range(8)}
    variables = areas(10) | loads | flaws | {"E": surrel.lognormal(1, cov=0.05)}
    root = SlopePrior.of(Inputs(variables, {}, {})).root
    correlation, kind = root @ root, np.r_[[0] * 10, [1] * 8, 2:11]
    assert correlation.diagonal() == pytest.approx(1.0)
    assert np.array_equal(correlation > 1e-9, kind[:, None] == kind)
    assert np.diff(correlation[0, :10]).max() < 0.0


def test_the_later_terms_of_a_field_have_smaller_slopes():
    field = surrel.lognormal(1, 0.1, points=np.linspace(0, 1, 40), correlation_length=0.3, terms=9)
    sizes = SlopePrior.of(Inputs({"P": surrel.normal(1, 0.1), "E": field}, {}, {})).sizes
    assert sizes[:2].tolist() == [1.0, 1.0]
    assert np.diff(sizes[1:]).max() < 0.0


def test_the_posterior_gradient_matches_differences():
    inputs = Inputs(areas(14), {}, {})
    runs = observed(inputs, lambda x: np.sum(1 / x, axis=1), 10)
    posterior = Posterior(InputScale.of(inputs, 1.0), SlopePrior.of(inputs), runs, runs.y[:, None])
    vector = posterior.prior_mean + 0.3 * np.random.default_rng(1).standard_normal(6 + 3 * 14)
    numeric = approx_fprime(vector, lambda at: posterior.misfit(at, Origin.ZERO)[0], 1e-6)
    assert posterior.misfit(vector, Origin.ZERO)[1] == pytest.approx(numeric, rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    "response",
    [
        lambda x: (1 / x) @ ((1 + np.arange(120) % 3) * np.linspace(1, 2, 120)),
        lambda x: x[:, 7] / x[:, 61] + x[:, 93],
    ],
    ids=["all alike", "three alone"],
)
def test_forty_runs_learn_a_response_of_120_inputs(response):
    """Slopes that were independent and alike in size would leave 82% of the spread unknown."""
    inputs = Inputs(areas(120), {}, {})
    runs, learner = observed(inputs, response, 40), TransformedKriging(inputs)
    fitted = [learner.fit(runs) for _ in range(3)][-1]
    x = inputs.to_physical(np.random.default_rng(1).standard_normal((500, 120)))
    assert np.std(fitted.mean_prediction(x) - response(x)) < 0.3 * np.std(response(x))


def test_a_plane_through_fewer_runs_than_inputs_is_no_law():
    inputs = Inputs(areas(60), {}, {})
    runs = observed(inputs, lambda x: np.sum(1 / x, axis=1), 20)
    slopes = np.linalg.lstsq(runs.x, runs.y)[0]
    plane = SimpleNamespace(mean_prediction=lambda x: x @ slopes, symbolic=True)
    stack = Stack([SimpleNamespace(fit=lambda _: plane), TransformedKriging(inputs)])
    assert stack.fit(runs).weights.tolist() == [0.5, 0.5]

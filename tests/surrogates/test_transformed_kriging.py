"""Kriging on the scales that the likelihood chooses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import boxcox

import surrel
from surrel.surrogates.kriging.scales import InputScale, Origin, Scale
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.kriging.tuning import Posterior
from surrel.surrogates.protocol import Observations
from surrel.surrogates.slope_prior import SlopePrior
from surrel.variables.inputs import Inputs

VARIABLES = {
    "P": surrel.gumbel(100, 15),
    "EI": surrel.lognormal(2e4, cov=0.15),
    "e": surrel.normal(0, 1),
}
INPUTS = Inputs(VARIABLES, {}, {})


def observed(x, y, weight=None):
    return Observations(x, y, np.ones(len(y)) if weight is None else weight, INPUTS.box(4.0))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-1.5, 2.5) | st.sampled_from([0.0, 1.0, 1e-6, -2e-5]), st.sampled_from([-3, 2e8]))
def test_a_scale_is_box_cox_and_round_trips(power, unit):
    ratios, scale = np.geomspace(1e-2, 1e2, 41), Scale(power, 5.0 * unit, unit)
    t = scale.forward(unit * (5.0 + ratios))
    assert t == pytest.approx(boxcox(ratios, power), rel=1e-9, abs=1e-9)
    assert scale.backward(t) == pytest.approx(unit * (5.0 + ratios), rel=1e-9)


@pytest.mark.parametrize("power", [-1.0, 0.0, 0.3, 2.0])
def test_the_way_back_is_finite_and_never_falls(power):
    y = Scale(power).backward(np.linspace(-1e3, 1e3, 4001))
    assert np.isfinite(y).all()
    assert np.diff(y).min() >= 0.0


@pytest.mark.parametrize("origin", Origin)
def test_the_posterior_gradient_matches_differences(origin):
    rng = np.random.default_rng(0)
    x = INPUTS.to_physical(rng.standard_normal((25, 3)))
    y = np.column_stack([x[:, 0] / x[:, 1] * np.exp(0.1 * x[:, 2] ** 2), np.sin(x[:, 2])])
    scale = InputScale.of(INPUTS, 1.0)
    posterior = Posterior(
        scale, SlopePrior.of(INPUTS), observed(x, y[:, 0], rng.uniform(0.1, 1, 25)), y
    )
    vector = posterior.prior_mean + 0.3 * rng.standard_normal(len(posterior.prior_mean))
    numeric = approx_fprime(vector, lambda at: posterior.misfit(at, origin)[0], 1e-5)
    assert posterior.misfit(vector, origin)[1] == pytest.approx(numeric, rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    "response",
    [lambda load: 1.0 - np.sqrt(1.0 - load), lambda load: 1.0 / (1.0 - load)],
    ids=["limit point", "amplification"],
)
def test_a_response_is_followed_close_to_collapse(response):
    def margin(x):
        load = 120.0 * x[:, 0] / x[:, 1] * np.exp(0.05 * x[:, 2])
        return x[load < 0.97], 3.0 - response(load[load < 0.97])

    rng, learner = np.random.default_rng(1), TransformedKriging(INPUTS)
    runs = observed(*margin(INPUTS.to_physical(1.5 * rng.standard_normal((45, 3)))))
    fitted = [learner.fit(runs) for _ in range(3)][-1]
    x, g = margin(INPUTS.to_physical(rng.standard_normal((2000, 3))))
    assert np.percentile(np.abs(fitted.mean_prediction(x) - g), 95) < 0.02 * g.std()


@pytest.mark.parametrize(
    "response",
    [lambda load: 1.0 - np.sqrt(1.0 - load), lambda load: 1.0 / (1.0 - load)],
    ids=["limit point", "amplification"],
)
def test_a_collapse_is_followed_although_the_response_there_varies(response):
    def deflection(x, least=0.0):
        load = 150.0 * x[:, 0] / x[:, 1]
        kept = (load > least) & (load < 0.97)
        return x[kept], (1.0 + 0.15 * x[kept, 2]) * response(load[kept])

    rng = np.random.default_rng(1)
    runs = observed(*deflection(INPUTS.to_physical(1.5 * rng.standard_normal((50, 3)))))
    x, w = deflection(INPUTS.to_physical(rng.standard_normal((2000, 3))), least=0.85)
    errors = []
    for may_collapse in (False, True):
        learner = TransformedKriging(INPUTS)
        fitted = [learner.fit(replace(runs, may_collapse=may_collapse)) for _ in range(3)][-1]
        errors.append(np.mean(np.abs(fitted.mean_prediction(x) / w - 1.0)))
    assert errors[1] < min(errors[0], 0.01)


def test_a_rough_response_keeps_its_slope_when_most_runs_lie_on_the_limit_state():
    rng, learner = np.random.default_rng(0), TransformedKriging(INPUTS)
    u = np.vstack([2.0 * rng.standard_normal((14, 3)), rng.standard_normal((150, 3))])
    u[14:, 0] = 3.0 + u[14:, 1] + 0.1 * u[14:, 0]
    g = 3.0 - u[:, 0] + u[:, 1] + 0.3 * np.sin(40.0 * u[:, 2])
    runs = observed(INPUTS.to_physical(u), g, 1.0 / (1.0 + (g / 0.9) ** 2))
    fitted = [learner.fit(runs) for _ in range(3)][-1]
    safe, failed = fitted.mean_prediction(
        INPUTS.to_physical(np.array([[1.5, -1, 0], [2, -1.5, 0]]))
    )
    assert safe - failed == pytest.approx(1.0, abs=0.3)

"""Runs beside a resonance place its peak, and a response without one gets none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import surrel
from surrel.surrogates.kriging.amplification import Amplification
from surrel.surrogates.kriging.resonance import Resonant
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

VARIABLES = {
    "force": surrel.gumbel(10, 2),
    "soil": surrel.lognormal(4e3, cov=0.3),
    "shaft": surrel.lognormal(3e3, cov=0.1),
    "speed": surrel.normal(31, 1.5),
    "damping": surrel.lognormal(0.02, cov=0.2),
}
INPUTS = Inputs(VARIABLES, {}, {})


def ratio(x):
    """Of the frequencies, for a unit mass on two springs in series."""
    return x[:, 3] * np.sqrt(1 / x[:, 1] + 1 / x[:, 2])


def amplitude(x):
    return x[:, 0] * (ratio(x) / x[:, 3]) ** 2 / np.hypot(1 - ratio(x) ** 2, 2 * x[:, 4] * ratio(x))


def learnt(x, y, rng, may_collapse=False):
    learner = TransformedKriging(INPUTS, rng)
    runs = (Observations(x[:n], y[:n], np.ones(n), INPUTS.box(4.0)) for n in range(24, len(y) + 1))
    return [learner.fit(replace(each, may_collapse=may_collapse)) for each in runs][-1]


def test_runs_on_either_side_of_a_resonance_place_its_peak():
    rng = np.random.default_rng(0)
    x = INPUTS.to_physical(1.5 * rng.standard_normal((8000, 5)))
    aside = np.vstack([x[ratio(x) > 1.07][:2], x[ratio(x) < 0.93][:38]])
    fitted, plain = (learnt(aside, amplitude(aside), each) for each in (rng, None))
    peak = x[np.abs(ratio(x) - 1.0) < 0.03]
    errors = [np.abs(np.log(f.mean_prediction(peak) / amplitude(peak))) for f in (fitted, plain)]
    assert np.median(errors[0]) < min(0.5, 0.5 * np.median(errors[1]))
    fields = fitted.fields(aside)
    assert fields[0] == pytest.approx(amplitude(aside), rel=0.01)
    assert len(fields) == 1 + len(fitted.member_weights)


@pytest.mark.parametrize(
    "response",
    [
        lambda x: x[:, 0] / x[:, 1],
        lambda x: x[:, 0] * (1 / x[:, 1] + 1 / x[:, 2]) + 1e-4 * x[:, 3],
        lambda x: np.maximum(x[:, 0] / 12, x[:, 3] / 33),
    ],
    ids=["power law", "sum", "kink"],
)
def test_no_resonance_is_invented(response):
    rng = np.random.default_rng(0)
    x = INPUTS.to_physical(1.5 * rng.standard_normal((36, 5)))
    assert not isinstance(learnt(x, response(x), rng), Resonant)


@pytest.mark.parametrize("may_collapse", [False, True])
def test_a_pole_that_runs_collapse_beyond_is_no_resonance(may_collapse):
    rng = np.random.default_rng(0)
    x = INPUTS.to_physical(1.5 * rng.standard_normal((60, 5)))
    load = 0.7 * (x[:, 0] / 10) * (3e3 / x[:, 2])
    x, sway = x[load < 0.97], (x[:, 3] / x[:, 1] / (1 - load))[load < 0.97]
    assert isinstance(learnt(x, sway, rng, may_collapse), Resonant) != may_collapse


def test_the_slopes_of_the_factor_match_differences():
    rng = np.random.default_rng(0)
    factor, parameters = Amplification(INPUTS), 0.5 * rng.standard_normal(27)
    z = rng.standard_normal((6, 5))
    numeric = approx_fprime(parameters, lambda at: factor.log_factor(at, z), 1e-7)
    assert factor.slopes(parameters, z) == pytest.approx(numeric, rel=1e-3, abs=1e-6)

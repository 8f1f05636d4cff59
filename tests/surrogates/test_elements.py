"""The elements of an array, where one shared kernel and scale do not suit them all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel
from surrel.reliability.core.problem import definition_of
from surrel.surrogates.elements import Elements
from surrel.surrogates.kriging.averaged import share_by_errors
from surrel.surrogates.kriging.scales import Origin, Spread
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

VARIABLES = {"load": surrel.lognormal(1, 0.3), "stiffness": surrel.lognormal(1, 0.25)}
VARIABLES |= dict.fromkeys("abcd", surrel.normal(0, 1))
INPUTS = Inputs(VARIABLES, {}, {})
POSITIVE = np.random.default_rng(0).lognormal(0, 0.5, (21, 1))


def relative_error(members, runs, seed):
    """Of the largest magnitude at new points, over its spread."""
    u = np.random.default_rng(seed).normal(0, 1.2, (runs + 400, INPUTS.dimension))
    x, new = np.split(INPUTS.to_physical(u), [runs])
    problem = surrel.Problem(VARIABLES, "9 - max(abs(s))", responses=lambda **x: {"s": [0, 0]})
    system = definition_of(problem).model
    ((name, reducer),) = system.reducers.items()
    operands = system.operands(x, np.zeros((runs, 1)), {"s": members(*x.T)})[0]
    seen = Observations(x, operands[name][:, 0], np.ones(runs), INPUTS.box(5), new, operands)
    truth = np.abs(members(*new.T)).max(axis=1)
    errors = Elements(INPUTS, reducer, {}).fit(seen).mean_prediction(new) - truth
    return np.mean(np.abs(errors)) / truth.std()


@pytest.mark.parametrize("seed", range(3))
def test_forces_that_change_their_sign_share_the_factor_of_load_and_stiffness(seed):
    def tilts(load, stiffness, a, b, c, d):
        return (load / stiffness)[:, None] * np.column_stack([a - b, b + c, c - d, d + 0.5 * a])

    assert relative_error(tilts, 24, seed) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_each_member_may_bend_in_a_flaw_of_its_own(seed):
    def stresses(load, stiffness, *flaws):
        return load[:, None] * (1 + 0.5 * np.log(np.cosh(np.column_stack(flaws))))

    assert relative_error(stresses, 40, seed) < 0.03


@pytest.mark.parametrize("origin", Origin)
@pytest.mark.parametrize("power", [-1.0, 0.0, 0.5])
def test_compression_gets_the_scale_of_its_mirror_image_in_tension(origin, power):
    y = np.hstack([POSITIVE, -POSITIVE])
    t = Spread.of(y).scale(origin, power, 0.5).forward(y)
    assert t[:, 1] == pytest.approx(t[:, 0])


@settings(max_examples=30)
@given(st.floats(-1.5, -0.01), st.floats(0.1, 3))
def test_a_scale_without_its_pole_keeps_the_runs_and_goes_on_along_its_tangent(power, gap):
    scale = Spread.of(POSITIVE).scale(Origin.BELOW, power, gap).without_pole(POSITIVE)
    t = scale.forward(POSITIVE)
    assert scale.backward(t) == pytest.approx(POSITIVE)
    steps = np.array([-1e-7, 0.0, 1.0, 300.0])
    slopes = np.diff(scale.backward(t.max() + steps[:, None])[:, 0]) / np.diff(steps)
    assert slopes == pytest.approx(slopes[0], rel=1e-3)


def test_a_rival_gets_its_share_by_its_usual_errors_and_not_by_one_wild_miss():
    errors, weight = np.ones(20), np.ones(20)
    assert share_by_errors(errors, errors, weight, 1.0) == pytest.approx(0.5)
    assert share_by_errors(2 * errors, errors, weight, 1.0) == 0.0
    assert share_by_errors(np.r_[1e12, 0.1 * errors[1:]], errors, weight, 1.0) > 0.99

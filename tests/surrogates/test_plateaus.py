"""Responses that rest on one value in many runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel
from surrel.reliability.core.problem import definition_of
from surrel.surrogates.elements import Elements
from surrel.surrogates.kriging.plateaus import Plateaus
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

VARIABLES = dict.fromkeys("abcd", surrel.normal(0, 1))
INPUTS = Inputs(VARIABLES, {}, {})
RUNS, FAR = np.random.default_rng(0).normal(0, 1.5, (2, 30, 4))
SLOPES = np.array([[1.0, 0.5, -0.3, 0.0], [-0.6, 0.0, 0.8, 0.5]]).T


def test_values_that_differ_or_never_change_have_no_plateau():
    assert Plateaus.of(np.column_stack([RUNS, np.zeros(30)])) is None


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.floats(-1, 0), st.floats(0.1, 3), st.sampled_from([1e-9, -3e8]))
def test_the_continued_values_give_the_runs_once_they_are_clipped(seed, low, high, unit):
    y = unit * np.clip(np.random.default_rng(seed).normal(0, 2, (30, 3)), low, high)
    plateaus = Plateaus.of(y)
    assert np.array_equal(np.clip(plateaus.continued(RUNS, y), *plateaus), y)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_plastic_strain_is_learnt_from_the_few_runs_that_yield(sign):
    def strain(x):
        return sign * np.maximum(x @ SLOPES[:, 0] - 0.5, 0.0)

    assert np.mean(strain(RUNS) == 0) > 0.5
    fitted = TransformedKriging(INPUTS).fit(
        Observations(RUNS, strain(RUNS), np.ones(30), INPUTS.box(4))
    )
    assert fitted.mean_prediction(FAR) == pytest.approx(strain(FAR), abs=0.25)


def test_slack_cables_are_learnt_from_their_stretch():
    def tensions(x):
        return np.maximum(x @ SLOPES, 0.0)

    problem = surrel.Problem(VARIABLES, "4 - max(abs(t))", responses=lambda **x: {"t": [0, 0]})
    system = definition_of(problem).model
    ((name, reducer),) = system.reducers.items()
    operands = system.operands(RUNS, np.zeros((30, 1)), {"t": tensions(RUNS)})[0]
    runs = Observations(RUNS, operands[name][:, 0], np.ones(30), INPUTS.box(4), FAR, operands)
    fitted = Elements(INPUTS, reducer, {}).fit(runs)
    assert fitted.mean_prediction(FAR) == pytest.approx(tensions(FAR).max(axis=1), abs=0.15)

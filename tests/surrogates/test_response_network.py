"""One network for all of a model's responses."""

from dataclasses import replace

import numpy as np
import pytest

import surrel
from surrel.reliability.core.problem import definition_of
from surrel.surrogates.elements import Elements
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.network.by_element import NetworkShare
from surrel.surrogates.network.responses import Block, ResponseNetwork
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

# The model does not take the first.
VARIABLES = {"limit": surrel.lognormal(1, 0.1), "P": surrel.gumbel(100, 20)}
VARIABLES |= {"Q": surrel.normal(0, 15)} | {f"R{i}": surrel.lognormal(140, 14) for i in range(3)}
INPUTS, TAKEN = Inputs(VARIABLES, {}, {}), np.arange(1, 6)
SHED = np.random.default_rng(0).uniform(-3, 5, (3, 9))


def mechanics(P, Q, R0, R1, R2):
    """Three members yield, and each sheds its excess to nine others, and adds it to the sway."""
    forces = P[:, None] + np.outer(Q, [-1, 0, 1])
    excess = np.maximum(forces - np.column_stack([R0, R1, R2]), 0)
    stress = P[:, None] + np.outer(Q, np.linspace(-1, 1, 9)) + excess @ SHED
    return {"stress": stress, "sway": P + 4 * excess.sum(axis=1)}


def points(count, seed):
    u = np.random.default_rng(seed).standard_normal((count, INPUTS.dimension))
    u[:, 1] = 1.5 + 0.7 * u[:, 1]
    return INPUTS.to_physical(u)


def at(x):
    return mechanics(*x[:, TAKEN].T)


def observed(x, y, operands=None):
    runs = Observations(x, y, np.ones(len(x)), INPUTS.box(5), points(100, 2), operands or {})
    return replace(runs, is_hard=True, more_to_come=True)


def network_of(array, threads=1):
    """It learns the array that `array` gives for any points."""
    network = ResponseNetwork(INPUTS, TAKEN, np.random.default_rng(0), threads)
    network.sources["worst"] = lambda runs: {"s": Block(array(runs.x), runs.weight, array(runs.x))}
    return network


class Given:
    def __init__(self, array):
        self.array = array

    def predict(self, x, members):
        return np.repeat(self.array(x)[None], 9 if members else 1, axis=0)


def mixed_after(counts, array, other, threads=1):
    network, x = network_of(array, threads), points(max(counts), 0)
    share = NetworkShare(network.outputs("worst", np.arange(6)), "s")
    for count in counts:
        y = array(x[:count])
        network.fit({"worst": (runs := observed(x[:count], y.max(axis=1), {"s": y}))})
        mixed = share.mixed(Given(other), runs, y, np.arange(y.shape[1]))
    return mixed


def stress(x):
    return at(x)["stress"]


def test_an_array_shows_where_a_number_bends():
    x, unseen = points(50, 0), points(1000, 1)
    network, runs = network_of(stress), observed(x, at(x)["sway"])
    sway = network.number("sway", TAKEN)
    network.fit({"worst": runs, "sway": runs})
    own = replace(runs, x=x[:, TAKEN], box=runs.box[:, TAKEN])
    errors = [
        np.abs(fitted.mean_prediction(unseen[:, TAKEN]) - at(unseen)["sway"]).mean()
        for fitted in (sway.fit(own), TransformedKriging(INPUTS.of_columns(TAKEN)).fit(own))
    ]
    assert errors[0] < 0.4 * errors[1]


def test_the_elements_gain_from_it_when_their_formula_names_a_variable_that_the_model_lacks():
    x, unseen = points(50, 0), points(1000, 1)
    problem = surrel.Problem(VARIABLES, "300 - max(stress / limit)", responses=mechanics)
    system = definition_of(problem).model
    ((name, reducer),) = system.reducers.items()
    operands = system.operands(x, np.zeros((len(x), 1)), {"stress": stress(x)})[0]
    runs, errors = observed(x, operands[name][:, 0], operands), []
    network = ResponseNetwork(INPUTS, TAKEN, np.random.default_rng(0), 1)
    for outputs in (network.outputs(name, np.arange(6)), None):
        elements = Elements(INPUTS, reducer, {}, outputs=outputs)
        if outputs:
            network.fit({name: runs})
        predicted = elements.fit(runs).mean_prediction(unseen)
        errors.append(np.abs(predicted - stress(unseen).max(axis=1) / unseen[:, 0]).mean())
    assert errors[0] < 0.7 * errors[1]  # it begins with half of the say


def test_its_share_goes_to_whichever_predicts_the_new_runs():
    assert isinstance(mixed_after([50, 62], stress, stress), Given)
    assert mixed_after([50, 62], stress, lambda x: 1.2 * stress(x)).share > 0.85


def test_the_members_are_the_same_on_any_number_of_threads():
    found = [
        mixed_after([33, 35], stress, lambda x: stress(x) + 9, threads).predict(
            points(300, 1), True
        )
        for threads in (1, 3)
    ]
    assert np.array_equal(*found)


@pytest.mark.parametrize("unit", [1e-150, -1e150, 0.0])
def test_predictions_are_finite_in_any_unit_with_elements_that_never_move(unit):
    def array(x):
        return unit * np.column_stack([np.zeros(len(x)), np.full(len(x), 500), stress(x)[:, :2]])

    far = INPUTS.to_physical(30 * np.random.default_rng(0).standard_normal((50, INPUTS.dimension)))
    mixed = mixed_after([32], array, lambda x: np.zeros((len(x), 4)))
    assert np.isfinite(mixed.predict(far, True)).all()
    x = points(50, 1)
    assert mixed.predict(x, False)[0] == pytest.approx(0.5 * array(x), abs=20 * abs(unit))
    assert np.allclose(mixed.predict(far, False)[0, :, :2], [0, 250 * unit], atol=0)


def test_an_analysis_of_yielding_members_gives_the_pf_of_plain_sampling():
    x = INPUTS.to_physical(np.random.default_rng(1).standard_normal((2_000_000, INPUTS.dimension)))
    pf = np.mean((stress(x).max(axis=1) > 500 * x[:, 0]) | (at(x)["sway"] > 700))
    formula = "min(500 * limit - max(stress), 700 - sway)"
    problem = surrel.Problem(VARIABLES, formula, responses=mechanics, vectorized=True)
    result = surrel.run(problem, seed=1, max_calls=100, batch=2)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=3 * np.hypot(0.05 / 1.96, (pf * len(x)) ** -0.5))

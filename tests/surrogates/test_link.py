"""The network learns a number that spans decades by its logarithm."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel
from surrel.surrogates.network.link import Link
from surrel.surrogates.network.one_number import Network
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

Z = np.random.default_rng(0).standard_normal((60, 5))
PLANE = Z @ np.array([0.5, -0.4, 0.3, 0.2, 0.0])


def test_a_plane_keeps_its_scale():
    assert Link.likeliest(Z, PLANE) == Link()


@pytest.mark.parametrize("unit", [1e-9, -1.0, 1e12])
def test_an_exponential_gets_its_logarithm_in_any_units(unit):
    v = unit * np.expm1(PLANE)
    assert np.corrcoef(Link.likeliest(Z, v).forward(v), PLANE)[0, 1] ** 2 > 0.995


@given(st.lists(st.integers(-(10**6), 10**6), min_size=1))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_a_link_returns_the_runs_and_keeps_later_ones_in_order(values):
    v = np.array(values[: len(Z)]) / 100
    link = Link.likeliest(Z[: len(v)], v)
    assert link.backward(link.forward(v)) == pytest.approx(v, abs=1e-9 * np.abs(v).max())
    later = link.forward(np.linspace(-1e7, 1e7, 21))
    assert np.isfinite(later).all()
    assert (np.diff(later) >= 0).all()


def test_the_shortest_of_three_fatigue_lives_is_learnt_better_with_it(monkeypatch):
    inputs = Inputs(dict.fromkeys("PQABC", surrel.lognormal(1, cov=0.2)), {}, ())
    x = inputs.to_physical(1.5 * np.random.default_rng(0).standard_normal((2070, 5)))
    y = 20 * (x[:, 2:].min(axis=1) / x[:, 0] / x[:, 1]) ** 3 - 1
    runs = Observations(x[:70], y[:70], 1 / (1 + y[:70] ** 2 / 9), inputs.box(6))

    def error():
        fitted = Network(inputs, np.random.default_rng(0), 1, is_g=True).fit(runs)
        return np.median(np.abs(fitted.mean_prediction(x[70:]) - y[70:])[np.abs(y[70:]) < 0.5])

    with_link = error()
    monkeypatch.setattr(Link, "likeliest", lambda z, v: Link())
    assert with_link < 0.5 * error()

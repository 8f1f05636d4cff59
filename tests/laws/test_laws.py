"""Sums of power laws: exact ones through rounded values, and short ones through any."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrel.formula.parser import Formula
from surrel.laws.exact import exact_law, printed_step
from surrel.laws.front import chosen_of, front_of
from surrel.laws.least_squares import Rows
from surrel.laws.power_sum import PowerSum
from surrel.laws.search import search
from surrel.laws.two_sided import two_sided

NAMES = ["P", "t", "E", "fy"]


def sample(rows, seed=0):
    scatter = np.random.default_rng(seed).standard_normal((rows, 4)) * [0.15, 0.04, 0.04, 0.07]
    return np.exp(scatter) * [3000, 12, 210e3, 355]


def values(text, x, digits=17):
    exact = Formula(text, NAMES)(dict(zip(NAMES, x.T, strict=True)))
    return np.array([float(f"{value:.{digits}g}") for value in np.broadcast_to(exact, len(x))])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "law",
    [
        "1185*P/(t*E)",
        "2.5 - 1185*P/(t*E)",
        "fy - 12*P/t^2",
        "t^2*fy - 12*P",
        "30*t + fy - 0.2*P",
        "1 - 4*P/(t^1.5*fy)",
    ],
)
def test_a_law_is_found_through_six_digits(law, seed):
    x = sample(14, seed)
    assert exact_law(x, values(law, x, 6)).text(NAMES) == law


@pytest.mark.parametrize(
    "text", ["P/(t*E)*(1 + P/30000)^3", "min(fy - 0.1*P, 60)", "fy + sin(P)", "floor(fy/20)"]
)
def test_no_law_is_claimed_where_there_is_none(text):
    x = sample(14)
    assert exact_law(x, values(text, x, 6)) is None


def test_a_load_may_change_sign():
    x = sample(14) - [3000, 0, 0, 0]
    assert exact_law(x, values("1185*P/(t*E)", x, 6)).text(NAMES) == "1185*P/(t*E)"


def test_printed_digits_show_after_a_limit_is_subtracted():
    tips = np.array([1.41235, 1.52877, 1.33319, 2.01274, 1.9])
    assert printed_step(2 - tips)[:4] == pytest.approx(1e-5)
    assert not printed_step(tips / 7).any()


def test_the_search_finds_a_sum_of_terms():
    x = sample(300)
    y = values("fy - 0.5*P/t - 8*P/t^2", x)
    front = search(Rows(x, y, np.ones(300)), NAMES, 80, 300 * (1e-3 * y.std()) ** 2)
    errors = [np.std(values(law.text(NAMES), x) - y) / y.std() for law in front]
    assert errors[-1] < 0.01 < errors[0]


def test_a_wave_is_chosen_only_if_nothing_else_will_do():
    assert chosen_of(front_of({"1 - x": 0.1, "cos(x)": 0.0}, 140))["formula"] == "1 - x"
    assert chosen_of(front_of({"1 - x": 0.9, "cos(x)": 0.0}, 140))["formula"] == "cos(x)"


def test_the_users_own_formula_is_chosen_although_it_is_longer():
    errors = {"1 - x": 0.03, "1 - 2 * x / max(1 - 0.1 * y, 0.02)": 0.03}
    assert chosen_of(front_of(errors, 140))["formula"] == "1 - x"
    assert chosen_of(front_of(errors, 140, [*errors][1:]))["formula"] != "1 - x"


def law_of(coefficients, powers, nominal=None):
    powers = np.array(powers, float)
    return PowerSum(np.array(coefficients, float), powers, powers != 0, nominal=nominal)


@pytest.mark.parametrize(
    ("coefficients", "powers", "text"),
    [
        ([2], [[0.5, 0, -0.5, 0]], "2*sqrt(P/E)"),
        ([2], [[1, -0.3, -0.3, -2]], "2*P/((t*E)^0.3*fy^2)"),
        ([1, -2.5, -2.5], np.eye(4)[[3, 0, 1]], "fy - 2.5*(P + t)"),
        ([2, 2], [[0, -1, 0, 0], [0, 0, -1, 0]], "2/t + 2/E"),
    ],
)
def test_equal_powers_and_coefficients_are_written_once(coefficients, powers, text):
    assert law_of(coefficients, powers).text(NAMES) == text


@pytest.mark.parametrize("law", ["3 - 1.5*(P/3000)^1.3*(210000/E)^2.2", "3 - 2e7*P/E^2"])
def test_only_an_empirical_law_is_written_over_nominal_values(law):
    x = sample(300)
    y, nominal = values(law, x), np.array([3000, 12, 210e3, 355])
    front = search(Rows(x, y, np.ones(300)), NAMES, 80, 300 * (1e-4 * y.std()) ** 2, nominal)
    assert front[-1].text(NAMES) == law


POWERS = st.lists(
    st.sampled_from([0, 0, 1, -1, 2, 0.5, -0.5, 1.3, -1.3, 6]), min_size=4, max_size=4
)
TERMS = st.lists(
    st.tuples(st.sampled_from([1, -1, 2.5, -2.5, 3e-9]), POWERS), min_size=1, max_size=4
)


@given(TERMS, st.booleans())
def test_the_text_has_the_values_of_its_law(terms, over_nominal):
    x = sample(5)
    law = law_of(*zip(*terms, strict=True), x[0] if over_nominal else None)
    size = law_of(np.abs(law.coefficients), law.powers).predict(x)
    assert np.all(np.abs(values(law.text(NAMES), x) - law.predict(x)) <= 1e-12 * size)


def test_a_product_of_signed_inputs_is_found():
    x = np.random.default_rng(0).standard_normal((300, 4))
    front = search(Rows(x, values("8 - P*t", x), np.ones(300)), NAMES, 80, 1e-4)
    assert front[-1].text(NAMES) == "8 - P*t"


@pytest.mark.parametrize("opposed", [True, False])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_two_sided_law_is_written_as_it_predicts(opposed, sign):
    x = sample(200)
    inside = x[:, 0] / x[:, 1] - 250
    y = sign * (np.abs(inside) - 0.1 * x[:, 3])
    laws = two_sided(Rows(x, y, np.ones(200)), inside > 0, opposed, NAMES, 140, 1e-6, x.mean(0))
    for law, nominal, _ in laws:
        assert values(law.text(NAMES, nominal), x) == pytest.approx(law.predict(x), abs=1e-6)
    assert np.std(laws[-1].law.predict(x) - y) < 0.05 * y.std()


def test_a_front_is_brief_and_leaves_out_formulas_that_are_worse_than_none():
    front = front_of({"x" * length: 200 * 0.9**length for length in range(1, 120)}, 140)
    errors = [entry["error"] for entry in front]
    assert 8 <= len(errors) <= 12
    assert max(errors) < 1
    assert min(errors) < 0.002

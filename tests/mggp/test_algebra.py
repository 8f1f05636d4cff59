"""The algebra behind formulas keeps their values, and writes them plainly."""

import numpy as np
import pytest

from surrel.formula.parser import Formula
from surrel.mggp import algebra
from surrel.mggp.algebra import add, call, expand, multiply, number, power, scale, symbol
from surrel.mggp.genes import nodes as n
from surrel.mggp.model import Model
from surrel.mggp.symbolic import exact_text, formula_text

X, Y, ONE = symbol("x"), symbol("y"), number(1)
SUM = add(X, scale(Y, -2))


@pytest.mark.parametrize(
    ("expression", "written"),
    [
        (add(X, Y, scale(X, -1)), "y"),
        (add(X, scale(X, -1)), "0"),
        (add(scale(multiply(X, Y), -1), number(3)), "3 - x*y"),
        (scale(power(multiply(X, power(Y, 2)), -1), 4), "4/(x*y^2)"),
        (multiply(multiply(SUM, X), power(scale(X, 2), -1)), "0.5*x - y"),
        (multiply(power(SUM, 0.5), power(SUM, 0.5)), "x - 2*y"),
        (power(power(X, 2), 0.5), "sqrt(x^2)"),
        (power(multiply(X, Y), -0.3), "1/(x*y)^0.3"),
        (power(scale(X, -1), 0.5), "sqrt(-x)"),
        (expand(multiply(power(SUM, 2), power(X, -1))), "x - 4*y + 4*y^2/x"),
        (power(call("max", X, add(Y, ONE)), 2), "max(x, y + 1)^2"),
        (algebra.with_numbers(add(power(X, 1.0001), scale(X, 1.9999)), round), "3*x"),
    ],
)
def test_texts(expression, written):
    assert algebra.text(expression, 6) == written


def test_only_polynomials_count_as_expandable():
    assert algebra.expanded_terms(multiply(power(SUM, 3), power(X, -1))) == 8
    for other in (power(SUM, -1), power(SUM, 0.5), call("exp", X), power(SUM, 500)):
        assert algebra.expanded_terms(other) == np.inf


def test_a_denominator_that_was_dropped_gives_no_finite_value():
    written = algebra.text(multiply(X, power(number(0), -1)), 6)
    assert not np.isfinite(Formula(written, ["x"])({"x": np.ones(2)})).any()


@pytest.mark.parametrize(
    ("op", "written"),
    [(n.SIN, "-sin(2*x)"), (n.TAN, "-tan(2*x)"), (n.TANH, "-tanh(2*x)"), (n.COS, "cos(2*x)")],
)
def test_a_sign_is_taken_out_of_an_odd_or_even_function(op, written):
    tree = np.array([[(n.VAR, 0, 1, 0.0), (n.SCALE, 0, 2, -2.0), (op, 0, 3, 0.0)]], n.NODE)
    model = Model(tree, np.array([3]), np.ones(1), 0.0, np.array([[0.0, 1.0]] * 2), 0.0, 0.0)
    assert exact_text(model, ["x"]) == written


@pytest.mark.parametrize("unit", [1e-9, -1e-9, 2e11, 1e-200])
@pytest.mark.parametrize(
    "powers",
    [[(n.POWER, 45.5)], [(n.POWER, -45.5)], [(n.CUBE, 0.0)] * 4, [(n.POWER, 8.5), (n.POWER, 6.5)]],
)
def test_a_high_power_of_a_small_or_large_input_is_written_without_overflow(unit, powers):
    nodes = [(n.VAR, 0, 1, 0.0), *((op, 0, 2 + i, c) for i, (op, c) in enumerate(powers))]
    scaling, x = np.array([[0.0, unit]] * 2), unit * np.linspace(0.98, 1.02, 5)[:, None]
    model = Model(np.array([nodes], n.NODE), np.array([len(nodes)]), np.ones(1), 0.0, scaling, 0, 0)
    for text in (exact_text(model, ["x"]), formula_text(model, ["x"], x, 1e-6)):
        assert Formula(text, ["x"])({"x": x[:, 0]}) == pytest.approx(model.predict(x), abs=1e-6)

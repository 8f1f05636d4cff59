import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrel import InputError
from surrel.formula.modes import leaves, split_modes
from surrel.formula.parser import MAX_LENGTH, MAX_NESTING, Formula
from surrel.optimization.constraints import stated_constraints


def value(text, **names):
    return float(Formula(text, names)(names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1 * x", 1.5),
        ("1 - 2 - x", -4),
        ("12 / x / 2", 2),
        ("min(x, 5, 1.5e0) + max(-.5, -1.)", 1),
        ("cos(pi) * tan(0.5) + tanh(x)", math.tanh(3) - math.tan(0.5)),
        ("log(exp(x)) + sqrt(abs(-4)) + sin(0)", 5),
        ("ln(x) + log10(1000) + pow(x, 2)", math.log(3) + 12),
        ("asin(0.5) + acos(0.2) + atan(x)", math.asin(0.5) + math.acos(0.2) + math.atan(3)),
        ("atan2(x, -1) + sinh(x) + cosh(1)", math.atan2(3, -1) + math.sinh(3) + math.cosh(1)),
        ("sign(-x) + 10 * floor(-1.5) + 100 * ceil(1.2)", 179),
        ("(x < 3) + 2 * (x <= 3) + 4 * (x > 1 + 1) + 8 * (x ≥ 4)", 6),
        ("if(x - 1 > 1, 5, sqrt(-1)) + if(0, 1, 2)", 7),
        ("2 × x − 1\n + 1", 6),
    ],
)
def test_values(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["E", "I", "S", "N", "gamma", "lambda", "if", "pi", "min", "σ_y", "e1"]
)
def test_any_identifier_names_a_variable(name):
    assert value(f"min(2 * {name}, 99)", **{name: 4.0}) == 8


def trees():
    atoms = st.floats(0.1, 9).map(lambda c: (repr(c), c)) | st.just(("x", 1.7))
    rules = {"+": np.add, "-": np.subtract, "*": np.multiply}
    return st.recursive(
        atoms,
        lambda inner: st.one_of(
            st.builds(
                lambda op, a, b: (f"({a[0]} {op} {b[0]})", rules[op](a[1], b[1])),
                st.sampled_from(list(rules)),
                inner,
                inner,
            ),
            inner.map(lambda a: (f"-{a[0]}", -a[1])),
            st.builds(lambda a, b: (f"min({a[0]},{b[0]})", min(a[1], b[1])), inner, inner),
        ),
    )


@given(trees())
def test_a_printed_tree_reads_back(tree):
    assert value(tree[0], x=1.7) == tree[1]


@given(trees(), st.integers(1, 5))
def test_factors_of_one_leave_a_formula_as_it_is(tree, most):
    adjusted, factors = Formula(tree[0], ["x"]).with_factors(most)
    assert len(factors) <= most
    assert adjusted({"x": 1.7} | dict.fromkeys(factors, 1.0)) == tree[1]


def test_each_term_of_a_sum_or_a_max_has_one_factor():
    adjusted, factors = Formula("(1 + x - 5) / max(x^2, 10)", ["x"]).with_factors(9)
    assert adjusted({"x": 3.0} | dict(zip(factors, [2, 3, 0.2, 5, 1], strict=True))) == 10 / 45


@given(st.text("x1.e+-*/^(), min_'[]<=é²", max_size=25))
def test_any_text_is_a_formula_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert Formula(text, ["x"])({"x": 2.0}).shape == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("load.real", "without a prefix"),
        ("load <= 3", "failure is g <= 0"),
        ("2 load", "operator is missing"),
        ("lod + 1", "Did you mean 'load'"),
        ("arctan(load)", "Did you mean 'atan'"),
        ("(load > 3)", "failure is g <= 0"),
        ("if(1 < load < 3, 1, 2)", r"\(a < b\) \* \(b < c\)"),
        ("if(load, 1)", "three arguments, not 2"),
        ("load[0]", "only an array"),
        ("log(load, 10)", "one argument"),
        ("min(load)", "two or more"),
        ("1,5 * load", "decimals"),
        ("(load", "closing bracket"),
        ("", "missing"),
        ("1e999", "too large"),
        ("(" * (MAX_NESTING + 1) + "1" + ")" * (MAX_NESTING + 1), "nests"),
        ("-" * 5000 + "1", "nests"),
        ("2^" * 5000 + "1", "nests"),
        ("1+" * MAX_LENGTH, "limit is 50,000"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_say_what_to_do(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, ["load"])


def test_the_limits_themselves_are_allowed():
    assert value("abs(" * MAX_NESTING + "1" + ")" * MAX_NESTING) == 1
    assert value("+".join(["1"] * (MAX_LENGTH // 2))) == MAX_LENGTH // 2


def test_undefined_values_are_not_hidden():
    assert math.isinf(value("9^9^9^9"))
    assert math.isnan(value("min(sqrt(x), 1)", x=-1.0))
    assert math.isnan(value("if(sqrt(x) > 1, 1, 2)", x=-1.0))


def test_a_comparison_stays_whole_within_a_failure_mode():
    assert list(leaves(split_modes("0.5 - max(a - 1 > b, min(a, b) < 0)"))) == [
        "0.5 - (a - 1 > b)",
        "0.5 - (min(a, b) < 0)",
    ]


def test_a_constraint_may_hold_a_conditional():
    found = list(stated_constraints({"c": "if(x < 2, 0, x) >= (x > 1) * 3"}))
    assert found == [("c", "if(x < 2, 0, x)", ">=", "(x > 1) * 3")]

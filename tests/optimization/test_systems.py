"""Models with several named responses."""

from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import surrel
from surrel import InputError, ModelError, Problem
from surrel.formula.modes import Joint, split_modes, substitute
from surrel.formula.parser import Formula
from surrel.models.formula import FormulaModel
from surrel.models.system import System

U = {name: surrel.normal(0, 1) for name in "abc"}


def responses(a, b, c, **_):
    return {"tip": 0.01 * a, "stress": 1e8 * b, "strain": 1e-3 * c, "note": "unused"}


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a - b", "a - b"),
        ("(min(a, max(b - 1, c)))", Joint(True, ("a", Joint(False, ("b - 1", "c"))))),
        ("3 - max(a, b + c)", Joint(True, ("3 - a", "3 - (b + c)"))),
        ("min(a,\n b) - c", Joint(True, ("a - c", "b - c"))),
        ("2 * -min(a, b)", "2 * -min(a, b)"),
        ("min(a, b) + min(b, c)", "min(a, b) + min(b, c)"),
        ("min(a, b)^2", "min(a, b)^2"),
    ],
)
def test_modes_are_found(text, tree):
    assert split_modes(text) == tree


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "c", "1.5"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            ["min({}, {})", "max({}, {})", "{} - {}", "{} * {}", "-({}) + {}", "{}^2-{}"]
        ),
        parts,
        parts,
    ),
    max_leaves=10,
)


@given(FORMULAS)
def test_joining_the_modes_gives_the_formula_back(text):
    values = np.random.default_rng(0).normal(size=(3, 200))
    model = FormulaModel({name: Formula("0", "") for name in "abc"}, [], {})
    system, x, named = (
        System(model, text, [], {}, "abc"),
        np.empty((200, 0)),
        dict(zip("abc", values, strict=True)),
    )
    margins, g = system.margins(x, values), np.broadcast_to(Formula(text, "abc")(named), 200)
    assert system.join(margins) == pytest.approx(g)
    assert system.shares(margins, np.ones(200)).total() == pytest.approx(np.sum(g <= 0))
    swapped = Formula(substitute(text, {"a": "b - c", "b": "-a"}), "abc")(named)
    assert swapped == pytest.approx(
        Formula(text, "abc")(named | {"a": values[1] - values[2], "b": -values[0]})
    )


@pytest.mark.parametrize(
    "method", ["mggp", pytest.param("kriging", marks=pytest.mark.slow), "monte-carlo"]
)
def test_a_nested_system_in_unlike_units_and_its_shares(method):
    formula = "min(limit - tip, max(1.5e8 - stress, 1e-3 - strain))"
    problem = Problem(U, formula, constants={"limit": 0.025}, responses=responses, vectorized=True)
    result = surrel.run(problem, method, tolerance=0.04)
    tip, both = norm.sf(2.5), norm.sf(1.5) * norm.sf(1)
    truth = tip + both - tip * both
    assert result.converged
    assert result.pf == pytest.approx(truth, rel=0.08 if method == "monte-carlo" else 0.02)
    tip_share = tip * (1 - both / 2) / truth
    shares = {
        "limit - tip": tip_share,
        "1.5e8 - stress": (1 - tip_share) / 2,
        "1e-3 - strain": (1 - tip_share) / 2,
    }
    assert result.modes == pytest.approx(shares, abs=0.04)
    if method == "mggp":
        assert result.calls < 35
        again = surrel.run(Problem(U, result.formula), "monte-carlo", tolerance=0.01)
        assert again.pf == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(U, "min(0.046 - tip, 4.5e8 - stress)", responses=responses, vectorized=True),
        Problem(U, "min(0.046 - 0.01*a, 4.5e8 - 1e8*b)"),
    ],
)
def test_a_rare_mode_in_large_units_does_not_hide_from_subset_simulation(problem):
    result = surrel.run(problem, "subset", tolerance=0.1)
    assert result.pf == pytest.approx(norm.sf(4.6) + norm.sf(4.5), rel=0.2)


def test_every_way_to_give_responses_agrees(tmp_path):
    variables = "".join(f'{n} = {{ distribution = "normal", mean = 0, std = 1 }}\n' for n in U)
    head = f'[variables]\n{variables}[limit_state]\nformula = "2 - max(p, q) + c"\n'
    (tmp_path / "model.py").write_text("def f(a, b, c): return {'q': 2 * b, 'p': a}")
    (tmp_path / "python.toml").write_text(head + 'python = "model.py:f"')
    (tmp_path / "formulas.toml").write_text(head + '[limit_state.outputs]\np = "a"\nq = "2*b"')
    pair = namedtuple("Pair", "p q")
    problems = [surrel.load_study(path).problem for path in tmp_path.glob("*.toml")] + [
        Problem(U, "2 - max(p, q) + c", responses=lambda a, b, c: pair(a, 2 * b), vectorized=v)
        for v in (False, True)
    ]
    first, *others = (surrel.run(problem, "monte-carlo") for problem in problems)
    assert others == [first] * 3
    assert list(first.modes) == ["2 - q + c", "2 - p + c"]


def test_an_undefined_response_or_combination_is_a_failed_run():
    def partial(a, b, c):
        return np.nan if c > 2 else {"p": None if b > 2 else a}

    result = surrel.run(
        Problem(U, "1 + sqrt(2 - p)", responses=partial), "monte-carlo", max_calls=2e4
    )
    assert result.failed_calls / result.calls == pytest.approx(1 - norm.cdf(2) ** 3, rel=0.12)
    assert not result.converged


@pytest.mark.parametrize(
    ("formula", "given", "error", "message"),
    [
        ("min(tip, stres)", responses, InputError, "'stres' is no .* Did you mean 'stress'"),
        ("a - b", responses, InputError, "remove the formula"),
        ("min(tip, note)", responses, ModelError, "The response 'note' returned 'unused'"),
        ("min(p, q)", lambda a, b, c: (a, b), ModelError, "a dict with the keys p, q"),
        ("min(p, r)", {"p": "a", "q": "b"}, InputError, "'r' is no variable"),
        ("p", {"p": "a +"}, InputError, "limit_state.outputs.p"),
        ("p", {"p": "b", "a": "c"}, InputError, "outputs.a: this name is used twice"),
        (responses, None, ModelError, "give a formula"),
    ],
)
def test_mistakes_are_named(formula, given, error, message):
    with pytest.raises(error, match=message):
        surrel.run(Problem(U, formula, responses=given), "quadratic")

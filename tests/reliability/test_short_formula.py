"""The short formula of a run, and the user's hand formula as its start."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import surrel
from surrel._util.threads import Promise
from surrel.formula.parser import Formula
from surrel.laws.exact import textbook_law
from surrel.laws.refitted import refitted
from surrel.reliability.core.problem import definition_of
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.short_formula import short_formulas
from surrel.surrogates.portable import basis_of

BEAM = {
    "P": surrel.gumbel(3000, cov=0.15),
    "t": surrel.lognormal(12, cov=0.04),
    "E": surrel.lognormal(210e3, cov=0.04),
}
BARS = {name: surrel.lognormal(1, cov=0.15) for name in ("A", "B", "H", "V")}


def stresses(A, B, H, V):
    return {"stress": np.stack([np.hypot(H, 0.4 * V) / A, (V + 0.1 * H**2) / B, 0.1 * H], axis=-1)}


@pytest.fixture(scope="module")
def truss():
    problem = surrel.Problem(BARS, "1.5 - max(stress)", responses=stresses)
    return surrel.run(problem, tolerance=0.15, threads=1)


def test_a_rounded_output_gives_its_law():
    def tip(P, t, E):
        return {"tip": float(f"{1185 * P / (t * E):.6e}")}

    result = surrel.run(surrel.Problem(BEAM, "2.2 - tip", responses=tip), threads=1)
    assert result.formula == result.short_formula == "2.2 - (1185*P/(t*E))"
    assert result.short_formula_error == 0


def test_a_slight_departure_from_a_law_is_left_out_of_the_formula():
    def tip(P, t, E):
        return {"tip": float(f"{1185 * P / (t * E) * (1 - 1e-5 * t**2):.6e}")}

    result = surrel.run(surrel.Problem(BEAM, "2.2 - tip", responses=tip), threads=1)
    assert re.match(r"2.2 - \(1183[.\d]*\*P/\(t\*E\)\)", result.formula)
    assert result.short_formula == result.formula
    # A saved law keeps the fuller formula beside it, for its error estimate.
    ((_, fuller),) = basis_of(result.surrogate).responses["tip"].rivals
    point = {"P": 4000.0, "t": 11.0, "E": 2e5}
    assert Formula(fuller, list(point))(point) == pytest.approx(tip(**point)["tip"], rel=3e-5)


@pytest.mark.parametrize(("power", "found"), [(1.002, True), (1.05, False)])
def test_a_textbook_law_has_whole_or_half_powers(power, found):
    x = np.random.default_rng(0).uniform([1, 1], [3, 1.3], (20, 2))
    law = textbook_law(x, x[:, 0] ** 1.5 / x[:, 1] ** power, np.ones(20), np.zeros(2, bool))
    assert (law and law.powers.tolist()) == ([[1.5, -1.0]] if found else None)


def test_the_short_formula_states_its_error(truss):
    rng, spread = np.random.default_rng(0), np.sqrt(np.log(1.0225))
    x = {name: rng.lognormal(-0.5 * spread**2, spread, 200_000) for name in BARS}
    fails = stresses(**x)["stress"].max(axis=1) >= 1.5
    wrong = np.sum((Formula(truss.short_formula, BARS)(x) <= 0) != fails) / fails.sum()
    assert len(truss.short_formula) <= 140
    assert wrong < 0.15
    assert truss.short_formula_error == pytest.approx(wrong, abs=0.1)
    assert str(truss).index("Short ") < str(truss).index("Formula ")


def distilled(variables, g):
    """The short formula of an exact surrogate, and its disagreement by plain Monte Carlo."""
    stated = definition_of(surrel.Problem(variables, next(iter(variables))))
    exact = SimpleNamespace(mean_prediction=g, fields=lambda x: np.array([g(x)] * 2))
    task = SimpleNamespace(**vars(stated), options=SimpleNamespace(seed=0), threads=1)
    estimate = SurrogateEstimate(exact, stated.inputs, 0)
    text = short_formulas(task, estimate, Promise(lambda: "1", 1)).short_formula
    u = np.random.default_rng(0).standard_normal((200_000, len(variables)))
    x = stated.inputs.to_physical(u)
    short = Formula(text, variables)(dict(zip(variables, x.T, strict=True)))
    return text, np.sum((short <= 0) != (g(x) <= 0)) / np.sum(g(x) <= 0)


def test_a_pole_behind_the_limit_state_does_not_spoil_the_short_formula():
    def sway(x):
        P, H, EI, spring = x.T
        return 1 - 0.03 * H / np.maximum(1 - 6.5 * P / EI - 2.5 * P / spring, 1e-3)

    means = {"P": 900, "H": 1, "EI": 16000, "spring": 12000}
    variables = {name: surrel.lognormal(mean, cov=0.15) for name, mean in means.items()}
    assert distilled(variables, sway)[1] < 0.08


def test_a_resonance_beside_an_overload_is_written_as_a_margin_of_separation():
    def floor(x):
        load, strength, k, m, speed = x.T
        ratio = speed**2 * m / k
        return np.minimum(1 - 0.5 * load / strength, 1 - 0.07 / np.hypot(1 - ratio, 0.04))

    means = {"load": 1, "strength": 1, "k": 2.4, "m": 1, "speed": 1}
    variables = {name: surrel.lognormal(mean, cov=0.15) for name, mean in means.items()}
    text, error = distilled(variables, floor)
    assert "abs(" in text
    assert error < 0.1


def test_a_load_with_either_sign_enters_by_its_magnitude():
    variables = {"wind": surrel.normal(0, 1), "sway": surrel.normal(0, 1)} | BARS
    text, error = distilled(
        variables, lambda x: 3.5 * x[:, 2] * x[:, 3] - x[:, 4] - np.abs(x[:, 0] + 0.4 * x[:, 1])
    )
    assert re.search(r"abs\([^()]*wind[^()]*sway[^()]*\)", text)
    assert error < 0.05


def test_many_loads_stand_in_a_sum_beside_their_resistance():
    loads = {f"P{i}": surrel.gumbel(5, cov=0.2) for i in range(6)}
    sizes = dict.fromkeys(("E", "b", "h"), surrel.lognormal(1, cov=0.07))

    def beam(x):
        return 1 - x[:, :6] @ [1, 2, 3, 3, 2, 1] / (110 * x[:, 6] * x[:, 7] * x[:, 8] ** 3)

    assert distilled(loads | sizes, beam)[1] < 0.05


def test_modes_with_opposite_slopes_keep_their_inputs_among_many():
    def ends(x):
        common, own = x[:, :2].sum(axis=1), x[:, 2:8] @ [1, 0.9, 0.8, 0.6, 0.5, 0.4]
        return 5.5 - 0.5 * common - np.abs(own) - 0.003 * x[:, 8:].sum(axis=1)

    assert distilled({f"z{i}": surrel.normal(0, 1) for i in range(45)}, ends)[1] < 0.1


def test_members_that_carry_the_same_loads_share_those_terms():
    """Four modes that each name all their loads would take about 280 characters."""
    members = dict.fromkeys(("chord", "diagonal", "post", "hanger"), surrel.lognormal(1, cov=0.1))
    others = dict.fromkeys(("impact", "dead_load", "model_error"), surrel.lognormal(1, cov=0.08))

    def bridge(x):
        impact, dead_load, model_error, traffic = x[:, 4:].T
        strength = (x[:, :4] * [1.7, 1.72, 1.75, 1.7]).min(axis=1) * model_error
        return strength - 0.6 * traffic * impact - 0.4 * dead_load

    text, error = distilled(members | others | {"traffic": surrel.gumbel(1, cov=0.15)}, bridge)
    assert len(text) <= 140
    assert error < 0.1


def test_more_than_ten_variables_may_take_a_longer_formula():
    variables = {f"member_{i}": surrel.lognormal(1, cov=0.2) for i in range(12)}
    text, error = distilled(variables, lambda x: x @ np.linspace(1, 2, 12) - 15.5)
    assert 140 < len(text) <= 280
    assert error < 0.1


def test_a_structure_that_mostly_fails_has_a_short_formula():
    assert (
        distilled(BARS, lambda x: 0.6 * x[:, 0] - np.hypot(*x.T[2:]) / x[:, 1] ** 2 / 1.4)[1] < 0.01
    )


def test_each_governing_element_has_a_formula(truss):
    used = {mode: Formula(text, BARS).names for mode, text in truss.mode_formulas.items()}
    assert used.keys() == {"stress[0]", "stress[1]"}
    assert {"A", "H"} <= used["stress[0]"] <= {"A", "H", "V"}
    assert {"B", "V"} <= used["stress[1]"] <= {"B", "H", "V"}


def test_an_element_that_seldom_governs_has_a_formula_too():
    plane = dict.fromkeys("ab", surrel.normal(0, 1))
    problem = surrel.Problem(plane, "2 - max(w)", responses=lambda a, b: {"w": [a, b - 1.5]})
    result = surrel.run(problem, tolerance=0.3, threads=1)
    assert result.modes["w[1]"] < 0.02
    minor = Formula(result.mode_formulas["w[1]"], plane)
    assert minor({"a": 0.0, "b": 3.4}) > 0 > minor({"a": 0.0, "b": 3.6})


def test_any_formula_of_the_front_can_be_exported(truss, tmp_path):
    truss.surrogate.save(tmp_path / "surrogate.json")
    saved, point = surrel.load_surrogate(tmp_path), {"A": 0.8, "B": 0.9, "H": 1.2, "V": 1.1}
    for wanted, text in (("short", truss.short_formula), (1, truss.formulas[0]["formula"])):
        module = {}
        exec(surrel.export(saved, tmp_path / f"g{wanted}.py", formula=wanted).read_text(), module)
        assert module["predict"](**point) == pytest.approx(Formula(text, BARS)(point))
    with pytest.raises(surrel.InputError, match="a number from 1 to"):
        surrel.export(saved, tmp_path / "g.py", formula=99)


def test_a_hand_formula_for_g_is_solved_for_each_response():
    problem = surrel.Problem(
        BARS,
        "min(1 - a / A, limit - b)",
        constants={"limit": 3, "k": -2},
        responses=surrel.External("solver"),
        approximation="min(1 - H * k^2 / A, limit - V / B)",
    )
    defined, x = definition_of(problem), np.array([[2.0, 4.0, 3.0, 10.0]])
    hands = [defined.approximations.guess(n, defined.inputs, defined.modes) for n in "ab"]
    guesses = [hand.at(x, np.ones((hand.terms, 1, 1))) for hand in hands]
    assert np.ravel(guesses) == pytest.approx([12, 2.5])


@pytest.mark.parametrize(
    ("hand", "best"),
    [
        ("2 - a^2 / (1 - 0.25 * b)", "2 - a^2 / (1 - 0.3 * b)"),
        ("3e8 - 1.5e8 * a^2 / (1 - 0.2 * b)", "3e8 - 1.5e8 * a^2 / (1 - 0.3 * b)"),
        ("1 - a * b", "1 - a * b"),
        ("sqrt(a - 1.2) - 3", None),
    ],
)
def test_only_the_wrong_number_of_a_hand_formula_is_changed(hand, best):
    points = dict(zip("ab", np.random.default_rng(0).uniform(0.8, 1.6, (2, 200)), strict=True))

    def values_of(text):
        return Formula(text, "ab")(points)

    found = refitted(hand, values_of, values_of("2 - a^2 / (1 - 0.3 * b)"), np.ones(200))
    assert found[-1:] == [best] * bool(best)


def test_the_short_formula_is_the_hand_formula_with_its_numbers_put_right():
    def column(P, H, EI, fy):
        """Its limit state is no plane, which would be the shorter formula."""
        return fy - 0.1 * P - 6 * H / max(1 - 6.5 * P / EI, 0.05) + 0.3 * np.sin(H / 3)

    variables = {
        "P": surrel.gumbel(900, cov=0.2),
        "H": surrel.lognormal(12, cov=0.3),
        "EI": surrel.lognormal(20000, cov=0.1),
        "fy": surrel.lognormal(400, cov=0.07),
    }
    form = r"fy - ([\d.]+) \* P - ([\d.]+) \* H / max\(1 - ([\d.]+) \* P / EI, [\d.]+\)"
    hand = "fy - 0.1 * P - 6 * H / max(1 - 7.5 * P / EI, 0.05)"
    result = surrel.run(surrel.Problem(variables, column, approximation=hand), threads=1)
    numbers = list(map(float, re.fullmatch(form, result.short_formula).groups()))
    assert numbers == pytest.approx([0.1, 6, 6.5], rel=0.03)


def test_a_hand_formula_that_is_too_long_to_show_does_not_spoil_the_short_one():
    exact = "2.4 - sqrt(H^2 / A^2 + 3 * V^2 / (A + B)^2) - 0.2 * H * V"
    padded = exact + " + 0 * (A + B + H + V)" * 5
    problem = surrel.Problem(BARS, exact, approximation=padded)
    result = surrel.run(problem, max_calls=20, threads=1)
    assert len(padded) > 140 >= len(result.short_formula)
    assert result.short_formula_error < 0.1


def test_a_surrogate_from_a_hand_formula_with_a_field_opens_again(tmp_path):
    field = surrel.lognormal(1, cov=0.2, points=[0, 1], correlation_length=0.2)
    problem = surrel.Problem({"E": field}, lambda E: E.min() - 0.6, approximation="min(E) - 0.5")
    surrel.run(problem, max_calls=14, threads=1).surrogate.save(tmp_path / "g.json")
    assert surrel.load_surrogate(tmp_path / "g.json").formula


def test_a_hand_formula_may_name_a_random_field():
    field = surrel.lognormal(1, cov=0.1, points=[0, 1, 2], correlation_length=2)
    problem = surrel.Problem({"E": field}, "E[0] - 0.5", approximation="min(E) + E[1] - 1")
    defined = definition_of(problem)
    hand = defined.approximations.guess("g", defined.inputs, None)
    x = np.zeros((4, defined.inputs.dimension))
    factors = np.multiply.outer([[1.0, 1.0], [1.0, 2.0], [0.0, 0.0]], np.ones(4))
    assert hand.at(x, factors) == pytest.approx(np.outer([2, 3], np.ones(4)), rel=0.01)


@pytest.mark.parametrize(
    ("hand", "message"),
    [
        ({"approximation": "2 - Q"}, "limit_state.approximation: .*'Q' is no variable"),
        ({"approximation": 3}, "formula in quotes"),
        ({"approximations": {"stres": "H / A"}}, "'stres' is no response.*'stress'"),
        ({"approximations": "H / A"}, "limit_state.approximations"),
    ],
)
def test_a_bad_hand_formula_is_refused(hand, message):
    with pytest.raises(surrel.InputError, match=f"(?s){message}"):
        surrel.Problem(BARS, "1.5 - max(stress)", responses=stresses, **hand)


def test_the_report_lists_a_long_formula_that_is_not_the_full_one(truss, tmp_path):
    text = " + ".join(f"{i}*A" for i in range(100, 140))
    entry = {"formula": text, "length": len(text), "error": 0.0, "chosen": False}
    surrel.write_report(replace(truss, formulas=(*truss.formulas, entry)), tmp_path / "g.html")
    assert text in (tmp_path / "g.html").read_text("utf-8")

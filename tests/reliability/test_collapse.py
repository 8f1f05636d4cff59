"""A collapse is a failure without a value, and a crash is unknown."""

import sys

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import gumbel_r, lognorm, multivariate_normal, ncx2

import surrel
from surrel import Collapse, InputError, Problem
from surrel.study.catalogue import write_example

PLANE = dict.fromkeys("ab", surrel.normal(0, 1))
# a > 4, or a + b > 3.6
EITHER = 1 - multivariate_normal.cdf([4, 3.6], cov=[[1, 1], [1, 2]])


def collapse():
    raise Collapse


def holds(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


@pytest.mark.parametrize(
    ("marked", "on_failure", "method"),
    [
        (collapse, "unknown", "quadratic"),
        (lambda: np.nan, "fail", "mggp"),
        (lambda: -1e6, "unknown", "quadratic"),
    ],
)
def test_the_boundary_of_collapse_is_learnt(marked, on_failure, method):
    problem = Problem(PLANE, lambda a, b: marked() if a + b > 3.6 else 4 - a)
    result = surrel.run(problem, method, seed=1, on_failure=on_failure, tolerance=0.15)
    assert result.converged
    assert holds(result, EITHER)
    assert result.collapsed_calls > 5
    assert result.failed_calls == (result.collapsed_calls if on_failure == "fail" else 0)
    formula = surrel.run(Problem(PLANE, result.formula), "monte-carlo")
    assert formula.pf == pytest.approx(result.pf, rel=0.1)


def test_a_collapse_beyond_the_limit_state_costs_little():
    problem = Problem(PLANE, "3 - w", responses=lambda a, b: collapse() if a > 3.3 else {"w": a})
    results = [surrel.run(problem, "quadratic", seed=seed) for seed in range(5)]
    assert all(r.converged and r.collapsed_calls > 0 and r.calls < 50 for r in results)
    assert np.median([r.calls for r in results]) < 35
    assert [r.pf for r in results] == pytest.approx([ndtr(-3)] * 5, rel=0.02)


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "ispml"])
def test_samplers_count_a_collapse_as_failure(method):
    def model(a, b):
        return collapse() if np.any(b > 2.6) else {"w": a}

    result = surrel.run(
        Problem(PLANE, "2.6 - w", responses=model, vectorized=True), method, tolerance=0.15
    )
    assert result.pf == pytest.approx(1 - ndtr(2.6) ** 2, rel=0.25)
    assert result.failed_calls == 0
    assert method != "monte-carlo" or result.modes["collapse"] == pytest.approx(0.5, abs=0.15)


def test_a_model_that_always_collapses_ends_early():
    result = surrel.run(Problem(PLANE, lambda a, b: collapse()))
    assert (result.converged, result.collapsed_calls) == (False, result.calls)
    assert result.calls < 40


def test_collapse_on_comes_before_fail_on_and_applies_to_stored_runs(tmp_path):
    code = "import sys; a = float(sys.argv[1]); print('g 1') if a < 0 else sys.exit('ERROR cut')"

    def run(**patterns):
        words, outputs = [sys.executable, "-Sc", code, "{{a}}"], {"g": {"pattern": r"g (\S+)"}}
        problem = Problem(
            {"a": PLANE["a"]}, surrel.Command(words, [], outputs, tmp_path, **patterns)
        )
        return surrel.run(problem, "monte-carlo", max_calls=8, out=tmp_path / "out")

    crashed, collapsed = run(fail_on="ERROR"), run(fail_on="ERROR", collapse_on="cut")
    assert (collapsed.failed_calls, collapsed.reused) == (0, 8)
    assert collapsed.collapsed_calls == crashed.failed_calls > 0


@pytest.mark.parametrize("method", ["kriging", "monte-carlo"])
@pytest.mark.parametrize(("target", "verdict"), [(2.1, "pass"), (2.9, "fail")])
def test_stopping_at_the_verdict_saves_runs(method, target, verdict):
    problem = Problem(PLANE, "2.5 - a + 0.02 * sin(4 * b)")
    early = surrel.run(problem, method, target_beta=target, until="verdict")
    assert (early.converged, early.verdict) == (True, verdict)
    assert holds(early, 0.00622)
    assert early.calls < surrel.run(problem, method).calls
    with pytest.raises(InputError, match="needs target_beta"):
        surrel.run(problem, until="verdict")


@pytest.mark.slow
def test_the_snap_through_example_agrees_with_its_closed_form(tmp_path):
    pytest.importorskip("openseespy.opensees")
    study = surrel.load_study(write_example("snap_through_opensees", tmp_path)[0])
    u = np.random.default_rng(0).standard_normal((3, 2_000_000))
    stated = surrel.gumbel(60, 12), surrel.lognormal(4e5, cov=0.08), surrel.normal(0.5, 0.025)
    P, EA, rise = (variable.from_standard(row) for variable, row in zip(stated, u, strict=True))
    first = np.hypot(5, rise)
    height = np.maximum(rise - 0.15, np.sqrt((25 * first) ** (2 / 3) - 25))  # or the limit point
    truth = np.mean(2 * EA * height * (1 / np.hypot(5, height) - 1 / first) <= P)
    result = surrel.run(study.problem, "kriging", tolerance=0.1)
    assert result.converged
    assert result.pf == pytest.approx(truth, rel=0.1)


def test_a_mode_in_large_units_is_not_taken_for_collapse():
    problem = Problem(
        PLANE, "min(1e6 * (2.5 - v), 0.01 * (3 - w))", responses=lambda a, b: {"v": a, "w": b}
    )
    result = surrel.run(problem, "quadratic")
    assert result.collapsed_calls == 0
    assert holds(result, 1 - ndtr(2.5) * ndtr(3))


def test_a_solver_that_fails_once_by_chance_does_not_keep_the_interval_open():
    calls = []

    def g(a, b):  # other runs surround the collapse, so no boundary can explain it
        calls.append(a)
        return collapse() if len(calls) == lone else 3 - a

    points = []
    surrel.run(Problem(PLANE, lambda a, b: points.append((a, b)) or 3 - a), "quadratic")
    lone = 1 + np.hypot(*np.transpose(points[:12])).argmin()
    result = surrel.run(Problem(PLANE, g), "quadratic")
    assert (result.converged, result.collapsed_calls) == (True, 1)
    assert holds(result, ndtr(-3))
    assert "responses show a wide margin" in result.warnings[-1]


def test_a_small_region_where_the_solver_fails_is_allowed_for():
    points = []
    surrel.run(Problem(PLANE, lambda a, b: points.append((a, b)) or 3 - a), "quadratic")
    centre = min(points[:12], key=lambda point: np.hypot(*point))

    def g(a, b):
        return collapse() if np.hypot(a - centre[0], b - centre[1]) < 0.15 else 3 - a

    result = surrel.run(Problem(PLANE, g), "quadratic", max_calls=30)
    assert result.collapsed_calls > 1
    assert holds(result, ndtr(-3) + ncx2.cdf(0.15**2, 2, np.hypot(*centre) ** 2))


def test_an_early_fail_allows_for_the_modes_that_it_did_not_look_for():
    variables = dict.fromkeys("abcdef", surrel.normal(0, 1))
    problem = Problem(variables, lambda a, b, c, d, e, f: 3 - a if b < 3.6 else -1 - b)
    result = surrel.run(problem, "quadratic", target_beta=3.5, until="verdict")
    assert (result.converged, result.verdict) == (True, "fail")
    assert result.pf == pytest.approx(ndtr(-3), rel=0.02)
    assert holds(result, 1 - ndtr(3) * ndtr(3.6))


BARS = {"P": surrel.gumbel(100, 15), "H": surrel.normal(0, 12)}
BARS |= {name: surrel.lognormal(215, 17) for name in ("left", "right")}


@pytest.mark.slow
def test_two_limit_points_that_make_the_whole_of_pf_are_placed_within_the_budget():
    """Given the loads, the two shallow trusses snap through independently."""

    def responses(P, H, left, right):
        margins = 1 - np.array([(P - H) / left, (P + H) / right])
        return collapse() if margins.min() < 0 else {"sag": 1 - np.sqrt(margins)}

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    scale, zeta = 15 * 6**0.5 / np.pi, np.log1p((17 / 215) ** 2) ** 0.5
    p = gumbel_r(100 - np.euler_gamma * scale, scale).isf(ndtr(-nodes))[:, None]
    limit = lognorm(zeta, scale=215 * np.exp(-(zeta**2) / 2))
    stands = limit.sf(p - 12 * nodes) * limit.sf(p + 12 * nodes)
    pf = 1 - weights @ stands @ weights / weights.sum() ** 2
    problem = Problem(BARS, "1.5 - max(sag)", responses=responses)
    result = surrel.run(problem, seed=1, tolerance=0.1, max_calls=120)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=3 * 0.1 / 1.96)
    assert result.modes["collapse"] > 0.95


@pytest.mark.parametrize("seed", [1, 2])
def test_buckling_under_a_minor_load_is_found_behind_an_exact_formula(seed):
    """Without it, the analysis would converge 14% low. The stress does not depend on E or L."""
    variables = {"P": surrel.gumbel(500, 100), "M": surrel.gumbel(30, 7.5)}
    variables |= {"E": surrel.lognormal(2.1e8, 8.4e6), "I": surrel.lognormal(2.6e-5, 2.6e-6)}
    variables |= {"A": surrel.lognormal(6e-3, 2.4e-4), "L": surrel.normal(6.5, 0.1)}

    def strut(P, M, E, I, A, L):  # noqa: E741
        return {"stress": P / A + 0.1 * M / I} if P < 9.87 * E * I / L**2 else collapse()

    variables["fy"] = surrel.lognormal(3.9e5, 2.7e4)
    problem = Problem(variables, "1 - stress / fy", responses=strut)
    result = surrel.run(problem, seed=seed, max_calls=30)
    assert result.collapsed_calls
    assert not result.converged


@pytest.mark.parametrize(("digits", "code"), [(3, None), (5, -1.0)])
def test_a_value_that_few_digits_repeat_is_no_code_for_collapse(digits, code):
    def g(a, b):
        return code if code and b > 2.4 else 1 - round(0.02 * np.exp(0.4 * a), digits) / 0.06

    result = surrel.run(Problem(PLANE, g), "quadratic", seed=1, max_calls=50)
    assert bool(result.collapsed_calls) == bool(code)

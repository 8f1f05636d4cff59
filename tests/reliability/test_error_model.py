"""The interval, its check by true runs, and what drives failure."""

import numpy as np
import pytest
import scipy.stats
from scipy.stats import norm

import surrel
from surrel import InputError, Problem
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import checked_options
from surrel.reliability.core.problem import definition_of
from surrel.reliability.run import Analysis

PLANE = {"a": surrel.normal(0, 1), "b": surrel.normal(0, 1)}
FOUR_BRANCH = Problem(PLANE, "min(3 + 0.1*(a - b)^2 - abs(a + b)/sqrt(2), 6/sqrt(2) - abs(a - b))")
GRID = np.linspace(-8, 8, 3201)


@pytest.mark.slow
def test_tolerance_trades_calls_for_accuracy():
    loose, tight = (surrel.run(FOUR_BRANCH, "kriging", tolerance=t) for t in (0.5, 0.08))
    assert loose.calls < tight.calls
    for result in (loose, tight):
        assert result.converged
        assert np.ptp(result.interval) <= 2 * result.tolerance * result.pf
        assert result.interval[0] <= 4.45733e-3 <= result.interval[1]


def test_early_checks_save_calls_but_the_interval_still_ends_within_the_tolerance():
    rough = "3 - (a + b + c) / sqrt(3) + 0.02 * sin(300 * a * b)"
    definition = definition_of(Problem(PLANE | {"c": surrel.normal(0, 1)}, rough))

    def results(factor):
        loop = LoopSettings(settled_factor=factor)
        options = (checked_options(method="quadratic", seed=seed) for seed in range(3))
        return [Analysis(definition, each, 1, loop=loop).run(explain=False) for each in options]

    early, late = results(2.0), results(1.0)
    assert sum(result.calls for result in early) < sum(result.calls for result in late)
    for result in early:
        assert result.converged
        assert np.ptp(result.interval) <= 2 * result.tolerance * result.pf


def test_a_jump_is_placed_before_the_run_converges():
    result = surrel.run(Problem(PLANE, lambda a, b: 3 - a - 10 * (b > 2.9)))
    assert result.converged
    assert result.interval[0] <= 1 - norm.cdf(3) * norm.cdf(2.9) <= result.interval[1]


@pytest.mark.slow
def test_mggp_says_when_it_stalls():
    result = surrel.run(Problem(PLANE, "2 - a + 2*sin(1000*a*b)"), max_calls=50)
    assert not result.converged
    assert "MGGP has stalled" in result.warnings[-1]


@pytest.mark.slow
def test_verification_corrects_a_wrong_surrogate_without_bias():
    results = [
        surrel.run(FOUR_BRANCH, "quadratic", seed=s, max_calls=420, verify=400) for s in range(25)
    ]
    before, after = (
        np.array([[r.verification["surrogate_pf"], r.pf] for r in results]).T / 4.45733e-3
    )
    assert after.mean() == pytest.approx(1, abs=4 * after.std() / 5)
    assert np.median(abs(after - 1)) < 0.3 * np.median(abs(before - 1))
    assert sum(r.interval[0] <= 4.45733e-3 <= r.interval[1] for r in results) >= 20
    assert {r.calls for r in results} == {420}


def test_verification_costs_what_was_asked_and_keeps_a_right_result():
    calls = []
    problem = Problem(PLANE, lambda a, b: calls.append(a) or 5 - a - 0.5 * b)
    plain, checked = (surrel.run(problem, "quadratic", verify=n) for n in (0, 10))
    assert checked.calls == plain.calls + 10 == len(calls) - plain.calls
    assert checked.converged
    assert checked.verification["wrong"] == 0
    assert checked.pf == pytest.approx(norm.sf(5 / 1.25**0.5), rel=0.01)


def test_verification_refutes_a_surrogate_that_missed_a_region():
    variables, points = dict.fromkeys("abcd", PLANE["a"]), []
    surrel.run(
        Problem(variables, lambda a, b, c, d: points.append((b, c, d)) or 3 - a), "quadratic"
    )
    # The second region lies just beyond the runs, in the direction that they cover least.
    rays = np.random.default_rng(0).standard_normal((500, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    reached = (rays @ np.transpose(points)).max(axis=1)
    ray, beta = rays[reached.argmin()], reached.min() + 0.01

    def g(a, b, c, d):
        return 3 - a if ray @ (b, c, d) < beta else -1 - abs(a)

    # A hundred checks would miss that region one time in four.
    result = surrel.run(Problem(variables, g), "quadratic", verify=400)
    assert result.status == "not converged: verification disagrees"
    assert result.interval[0] <= 1 - norm.cdf(3) * norm.cdf(beta) <= result.interval[1]


@pytest.mark.parametrize("formula", ["1 + a^2", "a - 5000"])
def test_verification_without_a_limit_state_changes_nothing(formula):
    plain, checked = (surrel.run(Problem(PLANE, formula), "quadratic", verify=n) for n in (0, 20))
    assert (checked.pf, checked.status, checked.calls) == (plain.pf, plain.status, plain.calls + 20)


def test_verification_must_fit_the_budget_and_the_method():
    with pytest.raises(InputError, match="Raise max_calls"):
        surrel.run(FOUR_BRANCH, verify=50, max_calls=50)
    assert "does not apply" in surrel.run(FOUR_BRANCH, "subset", verify=5).warnings[0]


def test_sensitivities_of_correlated_normals_match_the_closed_form():
    variables = {
        "R": surrel.normal(300, 20),
        "S": surrel.normal(180, 40),
        "idle": surrel.normal(1, 1),
    }
    result = surrel.run(Problem(variables, "R - S", correlation={("R", "S"): 0.3}), "quadratic")
    std = np.sqrt(20**2 + 40**2 - 2 * 0.3 * 20 * 40)
    slope, beta = norm.pdf(120 / std) / std, 120 / std
    assert result.importance == pytest.approx({"S": 0.8, "R": 0.2, "idle": 0}, abs=1e-6)
    # Each bound is three standard errors. That of R's small effect by its std is twice the others.
    for name, sign, share, bound in (("R", -1, 20 - 0.3 * 40, 0.1), ("S", 1, 40 - 0.3 * 20, 0.05)):
        wanted = {"mean": sign * slope, "std": slope * beta * share / std}
        assert result.sensitivities[name] == pytest.approx(wanted, rel=bound)
        assert result.sensitivities[name]["mean"] == pytest.approx(wanted["mean"], rel=0.05)


FAMILIES = {
    "lognormal": surrel.lognormal,
    "gumbel": surrel.gumbel,
    "gamma": surrel.gamma,
    "weibull": lambda m, s: surrel.weibull(m, s, location=2),
    "beta": lambda m, s: surrel.beta(m, s, lower=3, upper=20),
    "uniform": lambda m, s: surrel.uniform(m - 3**0.5 * s, m + 3**0.5 * s),
    "truncated": lambda m, s: surrel.truncated(surrel.lognormal(m, s), 7, 16),
    "scipy": lambda m, s: surrel.truncated(scipy.stats.logistic(m, s * 3**0.5 / np.pi)),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_sensitivities_keep_to_the_stated_family(family):
    def pf(mean, std):
        return 0.005 * norm.pdf(GRID) @ norm.sf(15 - family(mean, std).from_standard(GRID))

    result = surrel.run(Problem({"X": family(10, 2), "u": PLANE["a"]}, "15 - X - u"), "quadratic")
    wanted = {
        "mean": (pf(10.01, 2) - pf(9.99, 2)) / 0.02,
        "std": (pf(10, 2.01) - pf(10, 1.99)) / 0.02,
    }
    assert result.sensitivities["X"] == pytest.approx(wanted, rel=0.06)


def test_opposite_failure_regions_do_not_cancel_in_the_importance():
    result = surrel.run(Problem(PLANE, "9 - a^2"), "quadratic")
    assert result.importance["a"] == pytest.approx(1)
    assert result.sensitivities["a"]["std"] == pytest.approx(2 * 3 * norm.pdf(3), rel=0.06)
    assert abs(result.sensitivities["a"]["mean"]) < 0.1 * norm.pdf(3)


@pytest.mark.slow
def test_a_rare_switch_is_placed_between_runs():
    variables = {
        "R": surrel.normal(300, 25),
        "S": surrel.normal(150, 25),
        "A": surrel.normal(120, 30),
    }
    problem = Problem(
        variables | {"p": surrel.uniform(0, 1)}, lambda R, S, A, p: R - S - A * (p < 0.02)
    )
    truth = 0.98 * norm.sf(150 / 1250**0.5) + 0.02 * norm.sf(30 / 2150**0.5)
    low, high = surrel.run(problem, seed=7).interval
    assert low <= truth <= high


def test_a_spent_budget_allows_for_a_mode_that_was_not_sought():
    """The first runs give the plane exactly, and none shows the fifth of Pf in the tail of c."""
    space = dict.fromkeys("abcdef", surrel.normal(0, 1))
    problem = Problem(space, lambda a, c, **_: min(3 - a, 100 * (3.4 - c)))
    result = surrel.run(problem, max_calls=15)
    assert not result.converged
    assert result.pf == pytest.approx(norm.sf(3), rel=0.03)
    assert result.interval[0] <= 1 - norm.cdf(3) * norm.cdf(3.4) <= result.interval[1]

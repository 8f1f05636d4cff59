"""Whole analyses, against exact answers and on inputs that have misled similar tools."""

import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm
from slow import with_slow

import surrel
from surrel import ModelError, Problem

U = {"u": surrel.normal(0, 1)}
PLANE = {"a": surrel.normal(0, 1), "b": surrel.normal(0, 1)}
HONEST = ["mggp", "monte-carlo", "subset"]
ALL = [*HONEST, "mggp-2019"]
# Four standard errors, for a run that stops at a 95% half-width of 5%.
FOUR_SIGMA = 4 * 0.05 / 1.96


def covers(result, truth):
    """Within twice the interval, which is four standard errors."""
    low, high = result.interval
    return 2 * low - result.pf <= truth <= 2 * high - result.pf


@pytest.mark.parametrize("method", ALL)
def test_the_mean_already_fails(method):
    result = surrel.run(Problem(U, "u - 1"), method)
    assert result.converged
    assert covers(result, 0.841345)
    assert result.pf == pytest.approx(0.841345, rel=FOUR_SIGMA)
    assert result.beta == pytest.approx(-norm.ppf(result.pf))


@pytest.mark.parametrize("method", ALL)
def test_always_fails(method):
    result = surrel.run(Problem(U, "u - 5000"), method)
    assert (result.pf, result.beta, result.interval[1], result.converged) == (1, None, 1, True)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("formula", ["1 + u^2", "3"])
def test_never_fails(method, formula):
    result = surrel.run(Problem(U, formula), method)
    assert not result.converged
    assert "no failure found" in result.status
    assert result.pf == 0 < result.interval[1] < 0.2
    assert result.calls < 50 or not method.startswith("mggp")


def test_no_failure_in_the_sample_gives_the_rule_of_three():
    result = surrel.run(Problem(U, "10 - u"), "monte-carlo", max_calls=1000)
    assert not result.converged
    assert result.interval == (0, pytest.approx(3e-3, rel=0.01))


@pytest.mark.parametrize("method", with_slow(ALL, "subset"))
def test_a_run_leaves_no_state_and_counts_every_call(method):
    calls = []
    problem = Problem({"X": surrel.normal(2, 0.5)}, lambda X: calls.append(X) or X - 1.25)
    first, second = (surrel.run(problem, method, seed=3) for _ in range(2))
    assert first == second
    assert first.pf == pytest.approx(0.066807, rel=FOUR_SIGMA)
    assert len(calls) == 2 * (first.calls - first.reused)
    assert first.history[-1] == surrel.Step(first.calls, first.pf, first.interval)
    assert all(a.calls < b.calls for a, b in pairwise(first.history))


@pytest.mark.parametrize("method", HONEST)
def test_a_scalar_function_equals_its_vectorised_twin(method):
    scalar = Problem(PLANE, lambda a, b: 3 - math.sqrt(a * a) - b if b > 0 else 3 - abs(a))
    twin = Problem(PLANE, lambda a, b: 3 - np.abs(a) - np.maximum(b, 0), vectorized=True)
    assert surrel.run(scalar, method, tolerance=0.2) == surrel.run(twin, method, tolerance=0.2)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("budget", [1, 5, 14])
def test_a_spent_budget_is_never_convergence(method, budget):
    result = surrel.run(Problem(PLANE, "2.5 - a - sin(3*a*b)"), method, max_calls=budget)
    assert not result.converged
    assert result.status.startswith("not converged")
    assert result.calls <= budget
    assert result.interval is None or result.interval[1] > 0.01


@pytest.mark.parametrize("method", HONEST)
def test_failed_runs_are_reported_and_widen_the_interval(method):
    result = surrel.run(
        Problem(U, lambda u: math.nan if u > 3 else 2 - u), method, max_calls=50_000
    )
    assert result.failed_calls > 0
    assert any("gave no value" in warning for warning in result.warnings)
    assert result.interval[0] <= 0.02140 < 0.02275 <= result.interval[1] < 0.03


@pytest.mark.parametrize("method", with_slow(ALL, "subset", "mggp-2019"))
def test_a_model_that_raises_where_it_fails_is_not_called_safe(method):
    result = surrel.run(
        Problem(PLANE, lambda a, b: 0.5 + math.sqrt(2 - a)),
        method,
        max_calls=24 if "mggp" in method else None,
    )
    assert not result.converged
    assert result.interval[1] >= 0.02
    assert "ValueError" in " ".join(result.warnings)


def test_chance_crashes_do_not_stop_the_loop():
    def g(a, b):
        return 3 - a - 0.1 * b * b if int(abs(a + b) * 1e7) % 5 else math.nan

    b = np.linspace(-8, 8, 1601)
    result = surrel.run(Problem(PLANE, g))
    assert result.converged
    assert result.failed_calls > 0
    assert result.pf == pytest.approx(0.01 * norm.pdf(b) @ norm.sf(3 - 0.1 * b * b), rel=0.01)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("budget", [3, None])
def test_a_model_that_gives_nothing_is_an_error(method, budget):
    with pytest.raises(ModelError, match="no value"):
        surrel.run(Problem(U, "sqrt(-1 - u^2)"), method, max_calls=budget)


@pytest.mark.parametrize("method", ["mggp", "subset"])
@pytest.mark.parametrize("truth", [1e-2, 1e-9])
def test_common_and_rare_failures_need_no_tuning(method, truth):
    variables = dict.fromkeys("abcd", surrel.lognormal(1, cov=0.1))
    margin = math.exp(norm.isf(truth) * 2 * math.sqrt(math.log(1.01)))
    result = surrel.run(Problem(variables, "k*a*b - c*d", constants={"k": margin}), method)
    assert result.converged
    assert result.pf == pytest.approx(truth, rel=FOUR_SIGMA)
    assert covers(result, truth)


@pytest.mark.parametrize("method", ["monte-carlo", "subset"])
@pytest.mark.slow
def test_sampling_intervals_cover_the_truth(method):
    problem = Problem(PLANE, "3 - (a + b) / sqrt(2)")
    intervals = [surrel.run(problem, method, seed=s, tolerance=0.2).interval for s in range(200)]
    covered = np.mean([low <= norm.sf(3) <= high for low, high in intervals])
    assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 200)


def test_four_branch_in_few_calls_whatever_the_threads():
    formula = "min(3 + 0.1*(a - b)^2 - abs(a + b)/sqrt(2), 6/sqrt(2) - abs(a - b))"
    one, steps = surrel.run(Problem(PLANE, formula), threads=1), 8
    two = surrel.run(Problem(PLANE, formula), threads=2, max_calls=12 + steps)
    assert one.history[:steps] == two.history[:steps]
    assert one.converged
    assert one.calls <= 80
    assert covers(one, 4.45733e-3)
    on_formula = surrel.run(Problem(PLANE, one.formula), "monte-carlo", tolerance=0.01)
    assert on_formula.pf == pytest.approx(one.pf, rel=4 * 0.01 / 1.96)


def test_a_mode_that_shows_only_where_it_fails_is_found():
    result = surrel.run(Problem(PLANE, "min(3 - a, 1000*(3.1 + b))"))
    assert covers(result, 1 - norm.cdf(3) * norm.cdf(3.1))


@pytest.mark.slow
def test_a_response_that_no_formula_fits_does_not_converge():
    result = surrel.run(Problem(PLANE, "2 - a + 2*sin(1000*a*b)"), max_calls=40)
    assert result.status == "not converged: budget spent"


def test_the_published_method_stops_by_its_own_rule_and_says_so():
    result = surrel.run(Problem(PLANE, "0.5*(a - 2)^2 - 1.5*(b - 5)^3 - 3"), "mggp-2019")
    before, last = (step.pf for step in result.history[-2:])
    assert result.converged
    assert abs(last - before) < 0.01 * last
    assert last == pytest.approx(2.87454e-5, rel=0.05)
    assert "RMSE" in " ".join(result.warnings)


def test_a_positive_quantity_taken_below_zero_is_reported():
    problem = Problem({"t": surrel.normal(1, 0.3)}, "t - 0.2")
    assert "t went below zero" in surrel.run(problem, "monte-carlo").warnings[0]
    assert surrel.run(Problem(U, "2 - u"), "monte-carlo").warnings == ()


def test_monte_carlo_memory_does_not_grow_with_the_sample():
    problem = Problem(PLANE, "2 - a - b")
    surrel.run(problem, "monte-carlo")
    tracemalloc.start()
    result = surrel.run(problem, "monte-carlo", max_calls=5_000_000, tolerance=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.calls == 5_000_000
    assert peak < 10e6


def test_an_interruption_before_any_estimate_reports_none():
    def g(u):
        raise KeyboardInterrupt

    result = surrel.run(Problem(U, g))
    assert (result.pf, result.calls, result.status) == (None, 0, "not converged: interrupted")


def test_too_many_variables_are_refused_before_any_run():
    problem = Problem(
        {f"x{i}": surrel.normal(0, 1) for i in range(301)}, lambda **_: pytest.fail("ran")
    )
    with pytest.raises(surrel.InputError, match="at most 300, not 301"):
        surrel.run(problem)


@pytest.mark.parametrize("method", ["mggp", "kriging"])
@pytest.mark.slow
def test_failure_behind_a_dip_that_never_fails_is_found(method):
    result = surrel.run(
        Problem(U, "0.05 + (u - 2)^2 * (4.2 - u) / (1 + u^2)"), method, max_calls=60
    )
    assert covers(result, norm.sf(max(np.roots([-1, 8.25, -20.8, 16.85]).real)))

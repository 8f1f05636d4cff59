"""A mode that shares a known mode's loads is found, even if no response warns of it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm
from slow import with_slow

import surrel
from surrel.reliability.active_learning.neighbours import neighbour_point
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.failed_runs import FailedRuns
from surrel.surrogates.jackknife import Jackknife
from surrel.variables.inputs import Inputs

SPREAD = 0.15
FACTOR = surrel.lognormal(log_mean=0, log_std=SPREAD)
VARIABLES = dict.fromkeys(("P", "Q", "R1", "R2", "R3"), FACTOR) | {"lean": surrel.normal(0, 1)}


def scores(x):
    return np.column_stack([np.log(x[:, :5]) / SPREAD, x[:, 5]])


def mode(strength, lean=0.0, beta=3.0):
    normal = np.array([0.5, 0.5, 0, 0, 0, lean])
    normal[1 + strength] = -0.7
    return lambda x: beta - scores(x) @ normal / np.linalg.norm(normal)


def neighbour_runs(known, rng, correlation=(), variables=VARIABLES, collapses=()):
    """The neighbour runs that follow thirty typical ones, if the known mode predicts them all."""
    inputs = Inputs(variables, {}, correlation)
    estimate = SurrogateEstimate(Jackknife(lambda x, rows: np.tile(known(x), (rows, 1))), inputs, 0)
    u = np.vstack([*collapses, estimate.onto_surface(estimate.typical_failures(30, rng))[0]])
    for _ in range(10):
        g, has_value = estimate.g(u), np.arange(len(u)) >= len(collapses)
        runs = SimpleNamespace(u=u, g=g, has_value=has_value, in_model=np.ones(u.shape[1], bool))
        runs.failed = lambda u=u, g=g: FailedRuns(u, g)
        if (point := neighbour_point(estimate, runs, rng, 0.018)) is None:
            break
        u = np.vstack([u, point])
    return inputs.to_physical(u[30 + len(collapses) :])


@pytest.mark.parametrize("seed", range(3))
def test_a_few_safe_runs_would_break_each_idle_strength(seed):
    x = neighbour_runs(mode(1), np.random.default_rng(seed))
    assert len(x) <= 4
    assert (mode(1)(x) > 0).all()
    # Either mode would add a sixth to Pf.
    assert mode(2, beta=3.5)(x).min() < 0
    assert mode(3, beta=3.5)(x).min() < 0


def test_a_strength_is_tested_although_it_is_correlated_with_the_known_one():
    x = neighbour_runs(mode(1), np.random.default_rng(0), {("R1", "R3"): 0.5})
    assert mode(3, beta=3.3)(x).min() < 0


def test_an_imperfection_is_tried_with_its_other_sign():
    x = neighbour_runs(mode(1, lean=0.6), np.random.default_rng(0))
    assert mode(1, lean=-0.6, beta=3.3)(x).min() < 0


@pytest.mark.parametrize("side", [-1, 1])
def test_a_lean_that_the_known_mode_hardly_feels_may_lead_another_to_either_side(side):
    x = neighbour_runs(mode(1, lean=0.1), np.random.default_rng(0))
    assert mode(2, lean=1.5 * side, beta=3.3)(x).min() < 0


def test_a_minor_load_is_tried_as_the_leading_one():
    def bending(x):
        return 3 - scores(x) @ np.array([0.7, 0.15, -0.7, 0, 0, 0])

    x = neighbour_runs(bending, np.random.default_rng(0))
    assert (scores(x) @ np.array([0, 0.95, 0, -0.3, 0, 0])).max() > 3.3


@pytest.mark.parametrize("seed", range(3))
def test_the_modes_that_could_have_caused_one_far_collapse_are_tried_nearer_in(seed):
    far = np.array([0, 0, 0, -4, 0, 4])
    x = neighbour_runs(mode(1), np.random.default_rng(seed), collapses=[far])
    assert (scores(x) @ far).max() / np.linalg.norm(far) > 3.6
    assert scores(x)[:, 3].min() < -3.0
    assert scores(x)[:, 5].max() > 3.0


def test_few_runs_are_made_if_the_known_mode_uses_every_variable():
    def all_three(x):
        return 3 - np.log(x) / SPREAD @ np.array([1, 1, -1, -1, -1]) / 5**0.5

    positive = dict(list(VARIABLES.items())[:5])
    assert len(neighbour_runs(all_three, np.random.default_rng(0), variables=positive)) <= 2


@pytest.mark.parametrize("seed", with_slow(range(2), 0))
def test_a_brace_that_buckles_without_warning_counts_in_pf(seed):
    def members(P, Q, R1, R2, R3, R4, brace):
        if P * Q / brace > 2.45:
            raise surrel.Collapse
        return {"use": P * Q / np.array([R1, 1.2 * R2, 1.2 * R3, 1.2 * R4])}

    variables = dict.fromkeys(("P", "Q", "R1", "R2", "R3", "R4", "brace"), FACTOR)
    problem = surrel.Problem(variables, "2.2 - max(use)", responses=members)
    result = surrel.run(problem, seed=seed, tolerance=0.1, threads=1)
    loads, weights = np.polynomial.hermite_e.hermegauss(80)
    margins = np.log([[2.2], *[[2.2 * 1.2]] * 3, [2.45]]) / SPREAD - 2**0.5 * loads
    truth = 1 - np.average(norm.cdf(margins).prod(axis=0), weights=weights)
    without = 1 - np.average(norm.cdf(margins[:-1]).prod(axis=0), weights=weights)
    assert without < result.interval[0] <= truth <= result.interval[1]

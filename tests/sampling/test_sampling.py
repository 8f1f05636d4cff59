import numpy as np
import pytest
from scipy import stats

from surrel.sampling.design import wide_latin_hypercube
from surrel.sampling.metropolis import adaptive_metropolis
from surrel.sampling.probability import find_failures, measure
from surrel.sampling.subset import subset_simulation

COVARIANCE = np.array([[25.0, 4.75], [4.75, 1.0]])


def within_four_standard_errors(per_chain, truth):
    return np.all(np.abs(per_chain.mean(axis=0) - truth) < 4 * stats.sem(per_chain, axis=0))


def run_chains(log_density, start, **settings):
    starts = np.tile(start, (100, 1))
    return adaptive_metropolis(log_density, starts, 3000, np.random.default_rng(0), **settings)


def test_metropolis_learns_a_narrow_correlated_normal():
    target = stats.multivariate_normal([3, -1], COVARIANCE)
    chains = run_chains(target.logpdf, [0.0, 0.0], initial_scale=0.1)
    offsets = chains.states[1000:] - [3, -1]
    assert within_four_standard_errors(offsets.mean(axis=0), 0)
    moments = np.einsum("tci,tcj->cij", offsets, offsets) / len(offsets)
    assert within_four_standard_errors(moments, COVARIANCE)
    assert not within_four_standard_errors(moments, 1.1 * COVARIANCE)
    # The scale 2.4^2 / d accepts 35% in two dimensions; the unadapted proposal accepts 90%.
    assert chains.acceptance == pytest.approx(0.36, abs=0.04)


def test_metropolis_samples_a_normal_tail():
    def log_density(u):
        return np.where(u[:, 0] > 3, -0.5 * np.sum(u**2, axis=1), -np.inf)

    states = run_chains(log_density, [2.9, 0.0]).states[500:]
    assert within_four_standard_errors(states.mean(axis=0), [stats.truncnorm(3, np.inf).mean(), 0])


def test_the_running_covariance_is_that_of_the_whole_chain():
    chains = run_chains(lambda u: -0.5 * np.sum((u - 1e6) ** 2, axis=1), [1e6] * 3)
    assert chains.covariance[7] == pytest.approx(np.cov(chains.states[:, 7].T), abs=1e-7)


def test_subset_simulation_is_unbiased_and_knows_its_error():
    rng = np.random.default_rng(0)
    runs = [
        subset_simulation(lambda u: 4 - u.sum(axis=1) / 2, 4, 2000, rng, 1e-20) for _ in range(150)
    ]
    ratios = np.array([run.pf for run in runs]) / stats.norm.sf(4)
    assert within_four_standard_errors(ratios, 1)
    assert np.mean([run.cov for run in runs]) == pytest.approx(ratios.std(), rel=4 / 300**0.5)


def test_subset_simulation_handles_a_stepped_response():
    rng = np.random.default_rng(0)
    runs = [
        subset_simulation(lambda u: np.ceil(3 - u[:, 0]), 2, 2000, rng, 1e-20) for _ in range(60)
    ]
    assert within_four_standard_errors(np.array([run.pf for run in runs]), stats.norm.sf(3))


@pytest.mark.parametrize(
    ("g", "d", "truth"),
    [
        (lambda u: u[:, 0] - 1, 1, stats.norm.cdf(1)),
        (lambda u: 2.326348 - u[:, 0], 3, 1e-2),
        (lambda u: 5.997807 - u.sum(axis=1) / 50**0.5, 50, 1e-9),
        (lambda u: 5 - np.abs(u).max(axis=1), 3, 6 * stats.norm.sf(5)),
        (lambda u: 5 - u.min(axis=1), 2, stats.norm.sf(5) ** 2),
        (lambda u: 30 - np.sum(u**2, axis=1), 4, stats.chi2(4).sf(30)),
        (lambda u: 6 - np.cos(5 * u[:, 0]) - u[:, 1], 2, 5.08650e-8),
    ],
)
def test_one_estimator_serves_common_and_rare_failures(g, d, truth):
    rng = np.random.default_rng(1)
    estimate = measure(g, find_failures(g, d, rng).mixture, 0.01, rng, 2)
    assert estimate.standard_error < 0.015 * truth
    assert abs(estimate.value - truth) < 4 * estimate.standard_error


def test_the_first_design_has_one_point_in_each_stratum():
    u = wide_latin_hypercube(12, 2, np.random.default_rng(0))
    assert np.sort(np.floor((u + 4.5) / 9 * 12), axis=0).T.tolist() == [list(range(12))] * 2

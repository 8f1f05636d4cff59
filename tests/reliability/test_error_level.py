"""What the misses of new runs say about the error of Pf, and about its rise for noise."""

import numpy as np
import pytest
from known_surfaces import estimate_of, two_modes
from scipy.stats import norm

import surrel
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.task import StepResult
from surrel.reliability.surrogate_pf.error_model import ErrorModel, stretched
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.surrogates.jackknife import Jackknife
from surrel.variables.inputs import Inputs


def test_exact_runs_in_one_mode_do_not_vouch_for_another():
    estimate, errors, points = two_modes(3.3), ErrorModel(LoopSettings()), []

    def level_with(point):
        points.append(np.array(point))
        errors.record(estimate, 0.0, on_surface=True, by_disagreement=False)
        errors.check_modes(estimate, points)
        return errors.error_level(estimate.sensitivity)

    assert [level_with([3.0, 0.0, c]) for c in (-1.0, 0.0, 1.0)] == [np.inf] * 3
    assert level_with([0.0, 3.3, 0.0]) == 0.0


def level_after(history):
    estimate, errors = two_modes(3.3), ErrorModel(LoopSettings())
    for error in history:
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    return errors.error_level(estimate.sensitivity)


def test_the_error_level_of_normal_errors_is_their_standard_deviation():
    # The weights leave 300 errors' worth, so the mean size has a standard error of 4.4%.
    errors = np.random.default_rng(0).normal(0.0, 0.05, 800)
    assert level_after(errors) == pytest.approx(0.05, rel=0.13)


def test_ten_errors_vouch_for_less_in_ten_variables_than_in_three():
    inputs = Inputs(dict.fromkeys("abcdefghij", surrel.normal(0, 1)), {}, {})
    plane = Jackknife(lambda x, rows: np.tile(3.0 - x[:, 0], (rows, 1)))
    estimate, errors, ratios = SurrogateEstimate(plane, inputs, 0), ErrorModel(LoopSettings()), []
    for count in (10, 20):
        for _ in range(10):
            errors.record(estimate, 0.02, on_surface=True, by_disagreement=False)
        ratios.append(errors.error_level(estimate.sensitivity) / level_after([0.02] * count))
    assert ratios == pytest.approx([2, 1])


def test_a_lucky_streak_late_in_an_analysis_does_not_hide_rare_large_errors():
    history = np.tile([0.2, *[0.03] * 11], 8)
    assert level_after(history) > np.mean(history)


def test_the_large_errors_of_the_first_fits_are_forgotten():
    assert level_after([1.0] * 6 + [0.02] * 30) < 0.035


def test_an_abrupt_fall_of_the_errors_counts_after_six_runs():
    history = [1.0] * 30 + [0.01] * 6
    assert level_after(history[:-1]) > 0.3
    assert level_after(history) < 0.025


def test_many_errors_raise_pf_as_noise_about_the_limit_state_does():
    estimate, errors = estimate_of(lambda x: 3.0 - x[:, 0]), ErrorModel(LoopSettings())
    for error in 0.12 * np.random.default_rng(0).standard_normal(1000):
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    rise = np.log(norm.sf(3 / np.hypot(1, 0.12)) / norm.sf(3))
    # The errors' level and the sensitivity are each known to about 5%, and are squared.
    assert np.log(errors.correction(estimate, 0.0)) == pytest.approx(rise, rel=0.3)


def test_early_errors_raise_pf_only_if_the_fit_has_smoothed_some_noise_away():
    estimate, errors = estimate_of(lambda x: 3.0 - x[:, 0]), ErrorModel(LoopSettings())
    for error in [0.1, -0.1] * 15:
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    assert errors.correction(estimate, 0.0) < 1.005
    assert errors.correction(estimate, 0.05) > 1.03


def test_the_errors_of_a_posterior_mean_raise_pf_from_the_start():
    estimate, errors = estimate_of(lambda x: 3.0 - x[:, 0]), ErrorModel(LoopSettings())
    errors.is_of_posterior_mean = True
    for error in [0.06, -0.06] * 15:
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    rise = np.log(norm.sf(3 / np.hypot(1, 0.06)) / norm.sf(3))
    assert 0.5 * rise < np.log(errors.correction(estimate, 0.0)) < rise


@pytest.mark.parametrize(("half", "wanted"), [(0.009, 0.01), (0.046, 0.05), (0.05, 0.05)])
def test_a_converged_interval_takes_the_room_left_within_the_tolerance(half, wanted):
    step = stretched(StepResult(0.25, 0.25 * (1 - half), 0.25 * (1 + half)), 0.0500001)
    assert step.within(0.0500001)
    assert (step.low, step.high) == pytest.approx(0.25 * (1 + np.r_[-wanted, wanted]), rel=1e-4)


def test_the_interval_doubts_the_rise_that_the_residuals_do_not_prove():
    estimate, errors = estimate_of(lambda x: 3.0 - x[:, 0]), ErrorModel(LoopSettings())
    for error in [0.09, -0.09] * 70:
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    # A fit that is rougher than the model has such errors and no residual, and needs no rise.
    rise = np.log(errors.correction(estimate, 0.0))
    assert errors.errors(estimate, 140, 0.0).half_width > rise > 0.04
    assert errors.errors(estimate, 140, 0.1).convexity < 0.5 * rise


def test_the_interval_doubts_only_half_of_the_late_rise_for_a_posterior_mean():
    estimate, errors = estimate_of(lambda x: 3.0 - x[:, 0]), ErrorModel(LoopSettings())
    errors.is_of_posterior_mean = True
    for error in [0.07, -0.07] * 90:
        errors.record(estimate, error, on_surface=True, by_disagreement=False)
    rise = np.log(errors.correction(estimate, 0.0))
    assert 0.4 * rise < errors.errors(estimate, 180, 0.0).convexity < 0.5 * rise

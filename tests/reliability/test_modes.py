"""Each failure mode gets its share of the runs, and one that a run has touched is confirmed."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from known_surfaces import INPUTS, estimate_of, planner_of_three_variables, runs_at, two_modes
from scipy.stats import norm

import surrel
from surrel.reliability.active_learning.checks import collapse_point
from surrel.reliability.active_learning.learning_functions import (
    boundary_point,
    point_of_disagreement,
    surface_sample,
    typical_point,
    wide_point,
)
from surrel.reliability.active_learning.minor_modes import (
    minor_mode_point,
    point_on_named_mode,
    unloaded_point,
)
from surrel.reliability.active_learning.modes import TouchedModes
from surrel.reliability.active_learning.planner import Leads, Purpose
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.problem import definition_of
from surrel.reliability.surrogate_pf.error_model import boundary_bound
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.jumps import Jumps
from surrel.reliability.surrogate_pf.known_failures import known_failures
from surrel.reliability.surrogate_pf.training_runs import modes_in_one_number
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.envelope.learner import ResponseEnvelope
from surrel.surrogates.jackknife import Jackknife
from surrel.surrogates.protocol import Observations
from surrel.surrogates.responses import Balanced, Combined
from surrel.surrogates.stack import Stack, Stacked
from surrel.variables.inputs import Inputs


@pytest.mark.parametrize("g", [lambda d: d, lambda d: -np.expm1(-2 * d), lambda d: np.expm1(d)])
def test_the_sensitivity_is_that_of_the_plane_however_g_bends(g):
    estimate = estimate_of(lambda x: g(3.0 - x[:, 0]))
    # The strip has a sampling error of about 5%, and a forward difference adds as much.
    assert estimate.sensitivity == pytest.approx(norm.pdf(3) / norm.sf(3), rel=0.2)


def test_a_steep_mode_gets_its_share_of_the_chains():
    runs, rng = SimpleNamespace(settings=LoopSettings()), np.random.default_rng(0)
    points = surface_sample(two_modes(3.0, 20.0), runs, False, rng)
    assert np.mean(points[:, 1] > points[:, 0]) == pytest.approx(0.5, abs=4 * 0.5 / 160**0.5)


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_formula_is_tested_on_the_limit_state_with_its_idle_variables_far_out(seed):
    """A rod would snap there, under a load near the limit, if b or c were its strength."""
    estimate, rng = estimate_of(lambda x: 3.0 - x[:, 0]), np.random.default_rng(seed)
    planner, u = planner_of_three_variables(rng), [np.zeros(3)]
    planner.exploration.idle_variables = 2
    while check := planner.open_check(estimate, runs_at(estimate, u)):
        planner.record(check, 0.0, 0.0, 0.0, False)
        u.append(check.point)
    assert any(a > 2.7 and min(b, c) < -1.2 for a, b, c in u)


def test_a_far_failure_is_followed_to_its_design_point_until_runs_confirm_it():
    estimate, modes, rng = two_modes(5.0), TouchedModes(), np.random.default_rng(0)
    u = [[0.0, 0.0, 0.0], [-2.0, 6.0, 3.0]]
    for miss in (0.9, 0.05, 0.05, 0.05):  # the first miss asks for one more good run
        point = modes.unconfirmed(estimate, runs_at(estimate, u), rng)
        assert point[1] == pytest.approx(5.0, abs=0.05)
        assert np.hypot(point[0], point[2]) < 2.0
        u.append(point)
        modes.record(point, miss)
    assert modes.unconfirmed(estimate, runs_at(estimate, u), rng) is None


def test_no_run_goes_to_confirm_a_mode_on_a_plateau_that_never_fails():
    estimate = estimate_of(lambda x: np.minimum(3.0 - x[:, 0], 0.4 + 0.6 * np.exp(-x[:, 1])))
    modes, u = TouchedModes(), np.array([[-3.0, 1.0, 0.0]])
    modes.record(u[0], -1.0)
    assert modes.unconfirmed(estimate, runs_at(estimate, u), np.random.default_rng(0)) is None


def test_a_miss_on_the_flank_of_a_resonance_is_the_distance_to_the_contour():
    """The tangent at the limit state would make these 0.1 and 0.13."""
    estimate = estimate_of(lambda x: 1.0 - 0.2 / np.hypot(3.2 - x[:, 0], 0.01))
    u, levels = np.tile([3.0, 0.0, 0.0], (2, 1)), np.array([0.5, 0.8])
    assert estimate.distance_to(u, levels) == pytest.approx([-0.2, -0.8], rel=0.1)


def test_the_distance_to_a_plane_is_exact_near_and_far():
    estimate, a = estimate_of(lambda x: 7.0 * (3.0 - x[:, 0])), np.array([-4, 2.9999, 3, 3.3, 9])
    u = np.column_stack([a, a, -a])
    assert estimate.distance_to(u, 0.0) == pytest.approx(3.0 - a, rel=1e-4)
    assert np.isnan(estimate.distance_to(u, np.full(5, np.nan))).all()


@pytest.mark.parametrize(("miss", "confirmed"), [(0.001, True), (0.1, False)])
def test_one_run_confirms_a_mode_only_if_it_was_predicted_sharply(miss, confirmed):
    estimate, modes, rng = two_modes(5.0), TouchedModes(), np.random.default_rng(0)
    u = [[0.0, 0.0, 0.0], [-2.0, 6.0, 3.0]]
    u.append(modes.unconfirmed(estimate, runs_at(estimate, u), rng))
    modes.record(u[-1], miss)
    assert (modes.unconfirmed(estimate, runs_at(estimate, u), rng) is None) == confirmed


def test_sampling_stays_precise_in_three_hundred_variables():
    inputs = Inputs({f"x{i}": surrel.normal(0, 1) for i in range(300)}, {}, {})
    plane = Jackknife(lambda x, rows: np.tile(3.5 - x.sum(axis=1) / 300**0.5, (rows, 1)))
    rough = SurrogateEstimate(plane, inputs, 0).rough
    assert rough.standard_error < 0.04 * rough.value
    assert rough.value == pytest.approx(norm.sf(3.5), abs=4 * rough.standard_error)


def test_points_reach_the_limit_state_beside_a_pole():
    estimate = estimate_of(lambda x: 10.0 - 1.0 / np.maximum(3.1 - x[:, 0], 1e-6))
    moved, reached = estimate.onto_surface(np.array([[a, 0.5, -1.0] for a in (2.3, 3.03, -1.0)]))
    assert reached.tolist() == [True, True, False]
    assert moved == pytest.approx(np.array([[a, 0.5, -1.0] for a in (3, 3, -1)]), abs=0.04)


def test_wide_runs_show_a_neighbouring_mode_that_typical_runs_seldom_do():
    inputs = Inputs(dict.fromkeys("abcdefgh", surrel.normal(0, 1)), {}, {})
    known = Jackknife(lambda x, rows: np.tile(3.0 - x[:, 0], (rows, 1)))
    estimate, rng = SurrogateEstimate(known, inputs, 0), np.random.default_rng(0)
    u = np.zeros((1, 8))
    for _ in range(9):
        u = np.vstack([u, wide_point(estimate, runs_at(estimate, u), rng)])
    assert u[1:, 0] == pytest.approx(3.0, abs=0.1)
    # Nine typical runs would take a minor variable past 1.5 in half of these fourteen directions.
    assert np.r_[u[:, 1:].max(axis=0), -u[:, 1:].min(axis=0)].min() > 1.5
    # Each minor variable goes to either side about as often.
    assert np.abs(np.sum(np.sign(u[:, 1:]) * (np.abs(u[:, 1:]) > 1.3), axis=0)).max() <= 2


def checks_before_stopping(estimate, model, kind, is_exact=False, collapsed=()):
    """`model` gives g, or None for a collapse. The surrogate never learns from it."""
    runs = runs_at(estimate, [[0.0, 0.0, 0.0], *collapsed], len(collapsed))
    planner, made = planner_of_three_variables(np.random.default_rng(0)), []
    planner.exploration.note(0.0 if is_exact else 0.1)
    while planned := planner.open_check(estimate, runs):
        g, predicted = model(*planned.point), estimate.g(planned.point[None])[0]
        known = predicted if g is None else g
        planner.record(planned, known, predicted, known - predicted, collapsed=g is None)
        made.append(planned)
    return [planned.point for planned in made if planned.purpose is kind]


def test_a_run_deep_inside_failure_shows_the_far_side_of_a_resonance():
    estimate = estimate_of(lambda x: 3.0 - x[:, 0])
    (point,) = checks_before_stopping(estimate, lambda a, b, c: 3.0 - a, Purpose.DEEP)
    # The 16th of 400 has a standard error of 1%.
    assert norm.sf(point[0]) / norm.sf(3.0) == pytest.approx(0.04, abs=0.03)
    assert not checks_before_stopping(estimate, lambda a, b, c: 3.0 - a, Purpose.DEEP, True)
    band = checks_before_stopping(estimate, lambda a, b, c: abs(a - 3.25) - 0.25, Purpose.DEEP)
    assert len(band) == LoopSettings().most_checks


def test_runs_try_the_limit_state_where_it_is_nearest_to_collapse():
    smooth = estimate_of(lambda x: 3.0 - x[:, 0]).fitted
    beyond_four = np.tile([[4.0], [-1.0]], 21)
    fitted = WithCollapse(
        smooth,
        lambda x: (smooth.mean_prediction(x), None),
        lambda x, _: np.column_stack([np.ones(len(x)), x[:, 1]]),
        beyond_four,
        1.0,
        None,
    )
    estimate = SurrogateEstimate(fitted, INPUTS, 0)
    *made, last = checks_before_stopping(
        estimate, lambda a, b, c: 3.0 - a, Purpose.COLLAPSE, collapsed=[[0.0, 5.0, 0.0]]
    )
    assert len(made) == 2
    assert all(abs(a - 3.0) < 0.3 and 1.3 < b < 3.0 for a, b, _ in made)
    assert last == pytest.approx([0.0, 3.7, 0.0], abs=0.1)
    # A boundary at b = 1.2 would add over a tenth to the limit state.
    early = checks_before_stopping(
        estimate, lambda a, b, c: None if b > 1.2 else 3.0 - a, Purpose.COLLAPSE
    )
    assert len(early) == LoopSettings().most_checks
    # This region misses the likely part of the limit state, and would add half to Pf.
    aside = checks_before_stopping(
        estimate,
        lambda a, b, c: None if b > 3.2 else 3.0 - a,
        Purpose.COLLAPSE,
        collapsed=[[0.0, 5.0, 0.0]],
    )
    assert sum(b > 3.2 for _, b, _ in aside) > 1


def with_doubtful_boundary():
    """Collapse begins between b = 2.4 and 3.6, beside a limit state at a = 3."""
    smooth, starts = estimate_of(lambda x: 3.0 - x[:, 0]).fitted, np.linspace(2.4, 3.6, 200)
    draws = np.r_[3.0, np.random.default_rng(0).permutation(starts)]
    fitted = WithCollapse(
        smooth,
        lambda x: (smooth.mean_prediction(x), None),
        lambda x, _: np.column_stack([np.ones(len(x)), x[:, 1]]),
        np.vstack([draws, -np.ones(len(draws))]),
        1.0,
        None,
    )
    return SurrogateEstimate(fitted, INPUTS, 0)


def test_members_that_disagree_only_where_the_structure_collapses_draw_no_run_there():
    def fields(x):
        wild = np.maximum(x[:, 1] - 3.2, 0) * 50 + 0.02
        return 3.0 - x[:, 0] + np.outer([0, -1, 1], wild)

    smooth = SimpleNamespace(
        fields=fields, mean_prediction=lambda x: fields(x)[0], member_weights=np.full(2, 0.5)
    )
    fitted = replace(with_doubtful_boundary().fitted, smooth=smooth)
    fitted = replace(fitted, weights=np.tile([[3.0], [-1.0]], 21))
    estimate = SurrogateEstimate(fitted, INPUTS, 0)
    runs, rngs = runs_at(estimate, np.zeros((1, 3))), np.random.default_rng(0).spawn(5)
    assert all(point_of_disagreement(estimate, runs, rng)[1] < 3.2 for rng in rngs)


def test_the_share_of_collapse_does_not_depend_on_the_scale_of_its_margin():
    fitted = with_doubtful_boundary().fitted
    for scale in (0.2, 1, 5):  # each of the two planes is half of the limit state
        estimate = SurrogateEstimate(replace(fitted, weights=scale * fitted.weights), INPUTS, 0)
        assert estimate.smooth_share == pytest.approx(0.5, abs=0.17)


def test_a_boundary_that_is_known_to_cut_the_limit_state_needs_no_check_that_it_does():
    estimate, rng = with_doubtful_boundary(), np.random.default_rng(0)
    assert collapse_point(estimate, runs_at(estimate, np.zeros((1, 3))), rng) is None


def test_collapses_on_the_safe_side_of_the_boundary_keep_it_in_doubt():
    def bound(*collapsed_at):
        b = np.r_[np.tile([2.98, 3.02], 15), collapsed_at]
        u = np.column_stack([0 * b, b, 0 * b])
        return boundary_bound(with_doubtful_boundary(), u, b == 2.98)

    assert bound() == pytest.approx(bound(2.8), rel=0.1)  # one may be a fault of the solver
    assert bound() < 0.03 < 0.1 < bound(2.8, 2.85, 2.9)


def test_a_run_for_the_boundary_of_collapse_halves_the_doubt_about_it():
    estimate = with_doubtful_boundary()
    assert boundary_point(estimate, runs_at(estimate, np.zeros((1, 3))))[1] == pytest.approx(
        2.9, abs=0.15
    )


def test_each_source_of_error_gets_runs_by_its_share_of_the_variance():
    estimate, rng = with_doubtful_boundary(), np.random.default_rng(0)
    planner, runs = planner_of_three_variables(rng), runs_at(estimate, np.zeros((1, 3)))
    errors = {Purpose.TYPICAL: 0.2, Purpose.DISAGREEMENT: 0.1 / 0.45, Purpose.BOUNDARY: 0.2}
    leads = Leads(None, None, Jumps(), errors)
    made = [planner.plan(estimate, runs, leads, False, 1)[0].purpose for _ in range(9)]
    assert [made.count(purpose) for purpose in errors] == [4, 1, 4]


def test_a_mode_that_seems_negligible_gets_runs_until_it_is_predicted_well():
    estimate, rng = two_modes(4.6), np.random.default_rng(0)
    main = np.column_stack([np.full(12, 3.0), rng.standard_normal((12, 2))])
    minor = np.column_stack([rng.standard_normal(5), np.full(5, 4.6), rng.standard_normal(5)])

    def next_after(misses):
        runs = runs_at(estimate, np.vstack([main, minor[: len(misses)]]))
        return minor_mode_point(estimate, runs, np.r_[0.5, np.full(11, 0.01), misses], rng)

    assert next_after([]) is None
    assert next_after([-0.9])[1] == pytest.approx(4.6, abs=0.1)
    assert next_after([-0.9, 0.05, 0.02]) is None


def test_a_doubtful_mode_gets_more_typical_runs_and_their_weights_keep_the_sample_fair():
    def predict(x, rows):
        moves = np.r_[0.0, 0.1, -0.1, 0.1, -0.1, 0.1][:rows, None]
        return np.minimum(3.0 - x[:, 0], 3.0 - x[:, 1] + moves)

    estimate, rng = SurrogateEstimate(Jackknife(predict), INPUTS, 0), np.random.default_rng(0)
    u, weights = np.zeros((1, 3)), []
    for _ in range(32):
        choice = typical_point(estimate, runs_at(estimate, u), rng, by_mode=True)
        u, weights = np.vstack([u, choice.point]), [*weights, 1.0 / choice.emphasis]
    doubtful = u[1:, 1] > u[1:, 0]
    assert doubtful.mean() > 0.75
    # About four runs stand for the other half of the limit state, so one more moves this by 0.06.
    assert np.average(doubtful, weights=weights) == pytest.approx(0.5, abs=0.15)


def test_an_exact_formula_that_came_late_is_tested_where_the_other_learners_dissent():
    def fitted(g):
        return SimpleNamespace(
            mean_prediction=g,
            fields=lambda x: np.tile(g(x), (3, 1)),
            member_weights=np.full(2, 0.5),
            symbolic=True,
        )

    def learner(*fits):
        remaining = iter(fits)
        return SimpleNamespace(fit=lambda _: fitted(next(remaining)))

    def true(x):
        return 3.0 - x[:, 0]

    def invented(x):  # no run is on its second mode, which adds a quarter to Pf
        return np.minimum(true(x), 3.4 - x[:, 1])

    stack = Stack([learner(lambda x: true(x) + 0.1, invented), learner(true, true)])
    x = np.array([[0.0, 0, 0], [3, 0, 1], [2, -1, 0], [3, 0, -1], [1, -1, 2]])
    for _ in range(2):
        stacked = stack.fit(Observations(x, true(x), np.ones(5), x[:2]))
    assert stacked.weights.tolist() == [1.0, 0.0]
    estimate = SurrogateEstimate(stacked, INPUTS, 0)
    made = checks_before_stopping(estimate, lambda a, b, c: 3.0 - a, Purpose.LAST_DISAGREEMENT)
    assert made[0][1] > 2.5
    assert len(made) > LoopSettings().last_disagreements


def forty_variables(g):
    inputs = Inputs({f"x{j}": surrel.normal(0, 1) for j in range(40)}, {}, {})
    return SurrogateEstimate(Jackknife(lambda x, rows: np.tile(g(x), (rows, 1))), inputs, 0)


def test_the_sample_covers_many_modes_in_many_variables():
    normals = np.linalg.qr(np.random.default_rng(1).standard_normal((40, 8)))[0]
    rough = forty_variables(lambda x: 3.5 - (x @ normals).max(axis=1)).rough
    assert rough.standard_error < 0.035 * rough.value
    assert rough.value == pytest.approx(1 - norm.cdf(3.5) ** 8, abs=3 * rough.standard_error)


def test_typical_runs_in_many_variables_are_as_far_out_as_the_limit_state():
    estimate, rng = forty_variables(lambda x: 3.0 - x[:, 0]), np.random.default_rng(0)
    u = np.zeros((1, 40))
    for _ in range(15):
        u = np.vstack([u, typical_point(estimate, runs_at(estimate, u), rng).point])
    # Across the normal, a fair sample's squared radius is chi-square with 39 degrees of freedom.
    assert np.sum(u[1:, 1:] ** 2, axis=1).mean() == pytest.approx(39, abs=(2 * 39 / 15) ** 0.5)


@pytest.mark.parametrize(("checks", "is_many"), [(1, False), (6, True)])
def test_the_checks_in_one_number_are_counted(checks, is_many):
    inputs = Inputs(dict.fromkeys("abcdef", surrel.normal(0, 1)), {}, {})
    rng = np.random.default_rng(0)
    x, envelope = 2.0 * rng.standard_normal((150, 6)), ResponseEnvelope(inputs, rng, is_g=True)
    g = 3.0 - x[:, :checks].max(axis=1) + 0.02 * rng.standard_normal(150)
    for n in range(60, 151, 10):
        fitted = envelope.fit(runs := Observations(x[:n], g[:n], np.ones(n), x[:2]))
    trusted, outweighed = (Stacked([fitted], np.array([w]), None, runs) for w in (1.0, 0.1))
    assert (modes_in_one_number(trusted) >= 5, modes_in_one_number(outweighed)) == (is_many, 0)


def with_named_modes(sway):
    problem = surrel.Problem(
        dict.fromkeys("abc", surrel.normal(0, 1)),
        "min(3 - stress, 5 - sway)",
        responses=lambda a, b, c: {"stress": a, "sway": b},
    )
    parts = [Jackknife(lambda x, n, f=f: np.tile(f(x), (n, 1))) for f in (lambda x: x[:, 0], sway)]
    balanced = Balanced(definition_of(problem).model, np.ones(2), np.ones(2))
    return SurrogateEstimate(Combined(balanced, parts), INPUTS, 0)


@pytest.mark.parametrize(
    ("miss", "is_last", "is_tried"),
    [(0.0, True, False), (0.01, False, False), (0.01, True, True), (1.5, False, True)],
)
def test_a_named_mode_that_never_governs_is_tried_unless_it_is_exact(miss, is_last, is_tried):
    estimate = with_named_modes(lambda x: x[:, 1])
    rng = np.random.default_rng(0)
    runs = runs_at(estimate, np.column_stack([np.full(16, 3.0), rng.standard_normal((16, 2))]))
    runs.missed_margins = lambda: np.multiply.outer([[3.0, 5.0], [0.0, miss]], np.ones(16))
    point = point_on_named_mode(estimate, runs, rng, is_last)
    assert (point is not None) == is_tried
    assert point is None or point[1] == pytest.approx(5.0, abs=0.1)


@pytest.mark.parametrize(("miss", "may_stop"), [(0.05, True), (0.45, False)])
def test_the_loop_does_not_stop_while_a_minor_mode_with_many_runs_is_missed_widely(miss, may_stop):
    estimate, rng = two_modes(3.7), np.random.default_rng(0)
    u = rng.standard_normal((30, 3)).clip(-2, 2)
    u[::2, 0], u[1::2, 1] = 3.0, 3.7
    runs, misses = runs_at(estimate, u), np.tile([0.0, miss], 15)
    assert minor_mode_point(estimate, runs, misses, rng) is None
    assert (minor_mode_point(estimate, runs, misses, rng, is_last=True) is None) == may_stop


def test_a_named_mode_with_many_runs_on_it_lets_the_loop_stop_however_it_bends():
    """Far from its design point, a tangent plane of this mode passes close to the origin."""
    estimate = with_named_modes(lambda x: x[:, 1] + 1.0 - 0.3 * x[:, 2] ** 2)
    c, rng = np.linspace(-2.5, 2.5, 16), np.random.default_rng(0)
    runs = runs_at(estimate, np.column_stack([0.0 * c, 4.01 + 0.3 * c**2, c]))
    margins = estimate.fitted.margins(runs.u)
    runs.missed_margins = lambda: (margins, np.outer([0.0, 0.1], np.ones(16)))
    assert point_on_named_mode(estimate, runs, rng, is_last=True) is None


def test_the_sample_finds_a_thin_named_mode_that_the_levels_of_g_pass_by():
    def sway(x):
        return 0.02 / np.hypot(x[:, 1] - 2.5, 1e-3)

    last, thin = with_named_modes(lambda x: x[:, 1]), with_named_modes(sway).fitted
    runs, half = runs_at(last, np.zeros((1, 3))), (0.004**2 - 1e-3**2) ** 0.5
    known = known_failures(thin, last, runs, np.random.default_rng(0))
    assert np.sum(np.abs(known[:, 1] - 2.5) < half) >= 10
    found = SurrogateEstimate(thin, INPUTS, 0, known_failures=known).precise(0.005, 1)
    truth = norm.sf(3) + 2 * half * norm.pdf(2.5)
    assert found.value == pytest.approx(truth, abs=4 * found.standard_error)


@pytest.mark.parametrize(("sway_at_collapse", "may_stop"), [(1.0, False), (4.8, True)])
def test_a_named_mode_that_collapse_always_forestalls_lets_the_loop_stop(
    sway_at_collapse, may_stop
):
    estimate, rng = with_named_modes(lambda x: x[:, 1]), np.random.default_rng(0)
    u = rng.standard_normal((28, 3))
    u[12:, 0], u[:12, 1] = 3.0, sway_at_collapse
    runs, stood = runs_at(estimate, u), np.arange(28) >= 12
    runs.has_value = stood
    runs.missed_margins = lambda: (np.outer([3, 5], np.ones(16)), np.outer([0, 0.01], stood))
    assert (point_on_named_mode(estimate, runs, rng, is_last=True) is None) == may_stop


@pytest.mark.parametrize("miss", [0.0, 0.1])
def test_a_named_mode_is_tried_once_without_its_main_load(miss):
    estimate, rng = with_named_modes(lambda x: x[:, 1] - 0.2 * x[:, 2]), np.random.default_rng(0)

    def next_after(u):
        runs = runs_at(estimate, u)
        runs.missed_margins = lambda: np.multiply.outer([[3.0, 5.0], [0.0, miss]], np.ones(len(u)))
        return unloaded_point(estimate, runs, rng)

    point = next_after(u := rng.standard_normal((16, 3)))
    if not miss:
        assert point is None
        return
    assert point == pytest.approx([0.0, 0.0, norm.ppf(0.01 * estimate.pf)], abs=0.01)
    assert next_after(np.vstack([u, point])) is None


def ridge(x):
    return np.minimum(6.0 - x[:, 0], 1.0 - 0.3 * x[:, 2] / np.hypot(1.0, 30.0 * (x[:, 1] - 2.0)))


def test_a_failure_on_a_thin_ridge_is_followed_to_the_ridges_likeliest_point():
    estimate, rng = estimate_of(ridge), np.random.default_rng(0)
    u = np.array([[0.0, 0.0, 0.0], [1.0, 2.0, 6.0]])
    point = TouchedModes().unconfirmed(estimate, runs_at(estimate, u), rng)
    assert point == pytest.approx([0.0, 2.0, 1.0 / 0.3], abs=0.5)
    assert (
        TouchedModes().unconfirmed(estimate, runs_at(estimate, np.vstack([u, point])), rng) is None
    )


@pytest.mark.parametrize(("miss", "is_confirmed"), [(0.02, True), (0.3, False)])
def test_a_ridge_is_confirmed_by_two_runs_that_were_predicted_well(miss, is_confirmed):
    estimate, modes = estimate_of(ridge), TouchedModes()
    u = np.array([[0.0, 0.0, 0.0], [1.0, 2.0, 6.0], [0.9, 2.0, 3.3], [-0.9, 2.0, 3.3]])
    for point in u[2:]:
        modes.record(point, miss)
    point = modes.unconfirmed(estimate, runs_at(estimate, u), np.random.default_rng(0))
    assert (point is None) == is_confirmed


def test_typical_runs_keep_off_the_boundary_of_collapse():
    estimate = with_doubtful_boundary()
    runs, rngs = runs_at(estimate, np.array([[3.0, 0, 0]])), np.random.default_rng(0).spawn(4)
    assert all(typical_point(estimate, runs, rng).point[0] > 2.5 for rng in rngs)

"""Runs away from the known limit state go where a failure mode could have been missed."""

import numpy as np
import pytest
from known_surfaces import estimate_of, runs_at
from scipy.stats import norm

import surrel
from surrel.reliability.active_learning.exploration import Exploration, exploration_point
from surrel.reliability.active_learning.unseen_modes import UnseenMode
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.surrogates.jackknife import Jackknife
from surrel.variables.inputs import Inputs


def test_scouts_go_far_out_along_the_variables_that_the_known_mode_does_not_use():
    inputs = Inputs(dict.fromkeys("abcdefgh", surrel.normal(0, 1)), {}, {})
    known = Jackknife(lambda x, rows: np.tile(3.0 - x[:, :5].sum(axis=1) / 5**0.5, (rows, 1)))
    estimate, rng = SurrogateEstimate(known, inputs, 0), np.random.default_rng(0)
    assert estimate.idle.tolist() == [False] * 5 + [True] * 3
    u = np.zeros((1, 8))
    for _ in range(8):
        u = np.vstack([u, exploration_point(estimate, runs_at(estimate, u), rng).point])
    # Eight scouts could not reach so far on both sides of all eight variables.
    assert np.r_[u[:, 5:].max(axis=0), -u[:, 5:].min(axis=0)].min() > 2.5


def test_a_scout_goes_where_uplift_reverses_the_load():
    variables = {
        "R": surrel.lognormal(45, cov=0.1),
        "dead": surrel.normal(12, 1.2),
        "snow": surrel.gumbel(10, 4),
        "uplift": surrel.gumbel(11, 4),
    }
    inputs, rng = Inputs(variables, {}, {}), np.random.default_rng(0)

    def down(x):
        return x[:, 1] + x[:, 2] - x[:, 3]

    known = Jackknife(lambda x, rows: np.tile(1 - np.maximum(down(x), 0) / x[:, 0], (rows, 1)))
    estimate = SurrogateEstimate(known, inputs, 0)
    exploration, runs = Exploration(4, LoopSettings()), runs_at(estimate, np.zeros((1, 4)))
    point = exploration.reversal(estimate, runs, rng)
    assert exploration.reversal(estimate, runs_at(estimate, point[None]), rng) is None
    # A scout that early slopes sent towards a high strength has reversed nothing.
    astray = runs_at(estimate, np.array([[4.0, 0.0, -1.0, 1.0]]))
    assert exploration.reversal(estimate, astray, rng) == pytest.approx(point, abs=0.3)
    assert abs(point[0]) < 0.2 * point[3]
    # No likelier point has so much uplift.
    sample = inputs.to_physical(rng.standard_normal((20_000, 4)))
    assert down(inputs.to_physical(point[None]))[0] < np.percentile(down(sample), 0.02) < 0


def aimed_scouts(g, u, variables, correlation=()):
    """The physical places of the scouts that follow the runs u, apart from the reversals."""
    inputs, rng = Inputs(variables, {}, correlation), np.random.default_rng(0)
    estimate = estimate_of(g, inputs)
    exploration, made = Exploration(len(variables), LoopSettings(reverse_loads=False)), len(u)
    while (point := exploration.aimed(estimate, runs_at(estimate, u), rng, False)) is not None:
        u = np.vstack([u, point])
    return inputs.to_physical(np.array(u)[made:])


ACTIONS = {"snow": surrel.normal(10, 1), "wind": surrel.normal(0, 1), "lean": surrel.normal(0, 1)}


def eaves(x):
    return 13.4 - x[:, 0] - 0.5 * x[:, 1]


def test_a_wind_is_tried_alone_from_both_sides_although_runs_had_it_with_snow():
    x = aimed_scouts(eaves, [[2.5, 4.4, 2.0], [3.0, -4.4, 1.0]], ACTIONS)
    # A mode beyond these holds under a hundredth of Pf.
    reach = norm.isf(0.01 * norm.sf(3.4 / 1.25**0.5))
    assert x == pytest.approx(np.array([[10, reach, 0], [10, -reach, 0]]), abs=0.05)


def test_a_wind_that_a_run_has_had_alone_is_not_tried_again():
    assert aimed_scouts(eaves, [[0.5, 4.0, 1.0]], ACTIONS)[:, 1] == pytest.approx([-4.2], abs=0.1)


def test_the_terms_of_a_field_are_not_tried_alone():
    terms = dict.fromkeys("abcdef", surrel.normal(0, 1))
    assert not len(aimed_scouts(lambda x: 7.0 - x.sum(axis=1), [np.zeros(6)], terms))


def test_a_correlated_variable_goes_along_with_the_lone_action():
    x = aimed_scouts(eaves, [[0.0, 0.0, 0.0]], ACTIONS, {("wind", "snow"): -0.5})
    assert x[:, 0] - 10 == pytest.approx(-0.5 * x[:, 1], abs=0.01)
    assert len(x) == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_gale_that_lifts_the_roof_by_itself_counts_in_pf(seed):
    def frame(snow, hoist, wind, strength):
        down = snow + 0.4 * hoist - 0.1 * wind**2
        return {"use": np.abs(down + np.array([0.35, -0.35]) * wind) / strength}

    variables = dict.fromkeys(("snow", "hoist"), surrel.lognormal(log_mean=0, log_std=0.3))
    variables |= {"wind": surrel.normal(0, 1.35)}
    variables |= {"strength": surrel.lognormal(log_mean=0, log_std=0.07)}
    result = surrel.run(surrel.Problem(variables, "3.3 - max(use)", responses=frame), seed=seed)
    snow, hoist, wind = np.meshgrid(*[np.linspace(-6, 6, 121)] * 3)
    weights = norm.pdf(snow) * norm.pdf(hoist) * norm.pdf(wind) * 0.1**3
    down = np.exp(0.3 * snow) + 0.4 * np.exp(0.3 * hoist) - 0.1 * (1.35 * wind) ** 2
    chances = weights * norm.cdf(np.log((np.abs(down) + 0.35 * np.abs(1.35 * wind)) / 3.3) / 0.07)
    assert chances[down > 0].sum() < result.interval[0] <= chances.sum() <= result.interval[1]


def searched_from(start, g, others=((0.0, 0.0, 0.0),)):
    """The runs of the search for an unseen mode, while the surrogate knows only the plane."""
    estimate, search = estimate_of(lambda x: 3.0 - x[:, 0]), UnseenMode()
    u, rng = np.array([*others, start]), np.random.default_rng(0)
    for _ in range(LoopSettings().most_unseen_runs):
        runs = runs_at(estimate, u)
        runs.g, runs.x = np.minimum(runs.g, g(u)), u
        if (point := search.next_point(estimate, runs, rng)) is None:
            break
        search.record(point)
        u = np.vstack([u, point])
    return u[len(others) + 1 :]


def resonance(u):
    return 6.0 - 3.0 * np.exp(-0.1 * u[:, 2]) / np.hypot(u[:, 1] - 3.6, 0.4)


@pytest.mark.parametrize("start", [[-1, 2.9, 0], [-1, 4.4, -1], [-2, 3.0, 3.5]])
def test_a_run_on_the_flank_of_a_resonance_is_followed_to_its_failure(start):
    """From the near flank, the far one, and a point with too much damping to fail."""
    assert 0 < resonance(np.array([start]))[0] < 3 - start[0]
    u = searched_from(start, resonance)
    assert (resonance(u) <= 0).tolist() == [False] * (len(u) - 1) + [True]


def test_no_search_starts_from_a_run_that_the_known_mode_explains():
    assert not len(searched_from([-1, 1.0, 4.0], resonance))


def test_a_run_that_lost_little_of_its_margin_gets_only_a_short_search():
    u = searched_from([-1, 2.9, 0], lambda u: np.maximum(resonance(u), 0.9 * (3.0 - u[:, 0])))
    assert 0 < len(u) <= 8


@pytest.mark.parametrize("seed", range(3))
def test_a_resonance_that_needs_a_low_load_and_little_damping_is_found(seed):
    def lock_in(u):
        """It fails only where the third variable, which the first run has high, is below -1.5."""
        return 4.0 - 2.7 * np.exp(-0.26 * u[:, 2] - (u[:, 0] - u[:, 1] + 3.0) ** 2 / 4)

    design = 1.5 * np.random.default_rng(seed).standard_normal((60, 3))
    design = design[lock_in(design) > 2.0][:20]
    u = searched_from([-1.0, 2.0, 1.0], lock_in, design)
    assert (lock_in(u) <= 0).tolist() == [False] * (len(u) - 1) + [True]


def test_the_search_goes_on_if_its_first_point_by_kriging_was_not_run():
    estimate, search = estimate_of(lambda x: 3.0 - x[:, 0]), UnseenMode()
    rng, u = np.random.default_rng(0), np.array([[0.0, 0, 0], [1, 1, 1], [-1, 2.9, 0]])
    runs = runs_at(estimate, u)
    known, runs.x = runs.g, u
    runs.g = np.minimum(known, resonance(u))
    assert search.next_point(estimate, runs, rng) is not None
    runs.g = known  # as if a later fit explained that run
    assert all(search.next_point(estimate, runs, rng) is not None for _ in range(2))


def test_idle_variables_ask_for_more_scouts():
    def scouts(idle):
        exploration, count = Exploration(6, LoopSettings()), 0
        exploration.idle_variables = idle
        while exploration.wants_more:
            exploration.record(np.zeros(6), 1.0, 1.0, 0.0, gap=False)
            count += 1
        return count

    assert [scouts(idle) for idle in (0, 1, 2, 5)] == [8, 8, 12, 16]


def test_an_exact_formula_that_lacks_a_variable_does_not_end_the_search_of_gaps():
    estimate, rng = estimate_of(lambda x: 3.0 - x[:, 0]), np.random.default_rng(0)
    exploration, runs = Exploration(3, LoopSettings()), runs_at(estimate, np.zeros((1, 3)))
    exploration.record(np.ones(3), 2.0, 2.0, 0.0, gap=True)
    assert exploration.gap(estimate, runs, rng) is None
    exploration.idle_variables = 2
    assert exploration.gap(estimate, runs, rng) is not None


def test_a_weak_member_is_tried_under_the_load_of_the_known_mode():
    def member(u):
        return 3.9 - 0.9 * u[:, 0] - 1.7 * np.tanh(u[:, 1] / 2)

    assert (member(searched_from([-0.5, 3.8, 0.0], member)) <= 0).tolist() == [True]

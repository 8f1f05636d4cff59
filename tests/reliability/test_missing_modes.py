"""Runs seek the failure modes that the network's chains have, and that their consensus lacks."""

from types import SimpleNamespace

import numpy as np
import pytest
from known_surfaces import INPUTS, estimate_of, planner_of_three_variables, runs_at

from surrel.reliability.active_learning.learning_functions import failing_in_members
from surrel.reliability.active_learning.planner import Leads, Purpose
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.jumps import Jumps


def with_further_modes(on_b, on_c):
    """The consensus fails at a = 3. Of 16 chains, so many also fail at b = 3, and at c = 3."""

    def fields(x):
        columns = np.repeat([0, 1, 2], [17 - on_b - on_c, on_b, on_c])
        return np.minimum(3.0 - x[:, 0], 3.0 - x[:, columns].T)

    fitted = SimpleNamespace(
        fields=fields, mean_prediction=lambda x: 3.0 - x[:, 0], member_weights=np.full(16, 1 / 16)
    )
    return SurrogateEstimate(fitted, INPUTS, 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_run_goes_where_the_chains_fail_and_their_consensus_stands(seed):
    estimate = with_further_modes(5, 0)
    runs = runs_at(estimate, [[3.0, 0.0, 0.0]])
    a, b, _ = point = failing_in_members(estimate, runs, np.random.default_rng(seed)).point
    assert a < 3.0 < b
    assert np.linalg.norm(point) < 5.0


def test_a_mode_of_many_chains_comes_before_that_of_one():
    estimate, rng = with_further_modes(1, 5), np.random.default_rng(0)
    runs = runs_at(estimate, [[3.0, 0.0, 0.0]])
    points = np.array([failing_in_members(estimate, runs, rng).point for _ in range(9)])
    assert np.mean(points[:, 2] > 3.0) > 0.5


def test_chains_that_all_agree_leave_a_run_on_the_limit_state():
    estimate = estimate_of(lambda x: 3.0 - x[:, 0])
    runs = runs_at(estimate, [[0.0, 0.0, 0.0]])
    choice = failing_in_members(estimate, runs, np.random.default_rng(0))
    assert choice.point[0] == pytest.approx(3.0, abs=3 * estimate.band)
    assert choice.emphasis == 1.0


def batch_of(size, errors):
    estimate, rng = with_further_modes(5, 0), np.random.default_rng(0)

    def runs(u):
        known = runs_at(estimate, u)
        known.with_pending = lambda point, _: runs([*u, point])
        return known

    planner = planner_of_three_variables(rng, most_wide_runs=0)
    leads = Leads(None, None, Jumps(), errors, has_chains=True)
    return planner.plan(estimate, runs([[3.0, 0.0, 0.0]]), leads, False, size)


def test_such_runs_take_half_of_a_batch_at_most_and_spread_over_the_mode():
    batch = batch_of(6, {Purpose.TYPICAL: 0.1, Purpose.DISAGREEMENT: 5.0})
    u = np.array([planned.point for planned in batch if planned.purpose is Purpose.DISAGREEMENT])
    assert len(u) == 3
    assert (u[:, 1] > 3.0).all()
    assert min(np.linalg.norm(u[i] - u[i - 1]) for i in range(3)) > 0.5


def test_chains_that_add_little_to_the_interval_get_no_such_run():
    batch = batch_of(4, {Purpose.TYPICAL: 0.1, Purpose.DISAGREEMENT: 0.02})
    assert {planned.purpose for planned in batch} == {Purpose.TYPICAL}

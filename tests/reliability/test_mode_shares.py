"""A mode's share of Pf does not rest on what the surrogate guesses deep inside failure."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import surrel
from surrel.models.system import normalised
from surrel.reliability.core.problem import definition_of
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.sensitivity import _mode_shares
from surrel.surrogates.jackknife import Jackknife
from surrel.surrogates.responses import Balanced, Combined


@pytest.mark.parametrize(("doubt", "share"), [(0.0, 0.5 * norm.sf(3.4) / norm.sf(3)), (0.5, 0.0)])
def test_a_mode_that_fails_only_behind_another_counts_if_the_members_agree(doubt, share):
    problem = definition_of(
        surrel.Problem(
            dict.fromkeys("ab", surrel.normal(0, 1)),
            "min(3 - stress, 3 - sway)",
            responses=lambda a, b: {"stress": a, "sway": b},
        )
    )

    def sway(x, rows):
        """It passes its limit at a = 3.4, where the members' errors are `doubt`."""
        errors = doubt * np.r_[0.0, (-1.0) ** np.arange(rows - 1)]
        return 3 + 10 * (x[:, 0] - 3.4) + errors[:, None]

    parts = [Jackknife(lambda x, rows: np.tile(x[:, 0], (rows, 1))), Jackknife(sway)]
    fitted = Combined(Balanced(problem.model, np.ones(2), np.ones(2)), parts)
    estimate = SurrogateEstimate(fitted, problem.inputs, 0)
    task = SimpleNamespace(inputs=problem.inputs, system=problem.model)
    sample = estimate.search.mixture.draw(50_000, np.random.default_rng(0))
    shares = normalised(_mode_shares(task, estimate, *sample))
    assert shares["3 - stress"] == pytest.approx(1 - share, abs=0.015)

"""How much the network's chains, and the classifier beside them, widen the interval."""

import numpy as np
import pytest
from scipy.stats import norm

import surrel
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.surrogate_pf.error_model import errors_of
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.surrogates.collapse import NetworkMargin
from surrel.surrogates.network.ensemble import FittedNumber
from surrel.surrogates.stack import Stacked
from surrel.variables.inputs import Inputs

INPUTS = Inputs(dict.fromkeys("ab", surrel.normal(0, 1)), {}, {})
SENSITIVITY = norm.pdf(3) / norm.sf(3)


def members_term(shifts, rise):
    """For chains that move the plane 3 - a so that log Pf changes by the `shifts`."""

    class Chains(FittedNumber):
        member_weights = np.full(len(shifts), 1 / len(shifts))

        def mean_prediction(self, x):
            return 3.0 - x[:, 0]

        def fields(self, x):
            return self.mean_prediction(x) - np.r_[0.0, shifts][:, None] / SENSITIVITY

    stacked = Stacked([Chains(None, 0)], np.ones(1), None, None)
    settings = LoopSettings(spread_factor=1.0)
    return errors_of(SurrogateEstimate(stacked, INPUTS, 0), 0.0, 1, settings, rise=rise).members


@pytest.mark.parametrize(("rise", "left"), [(0.0, 0.06), (0.03, 0.03), (0.06, 0.0), (0.15, 0.0)])
def test_the_chains_common_excess_is_doubt_only_beyond_the_rise_of_pf(rise, left):
    # The strip has a sampling error of about 5%.
    term = members_term(0.06 + 0.02 * np.tile([-1, 1], 8), rise)
    assert term == pytest.approx(np.hypot(left, 0.02), rel=0.2)


def test_a_few_stray_chains_do_not_keep_the_interval_open_but_a_third_of_them_do():
    usual = 0.01 * np.tile([-1.0, 1.0], 8)
    assert members_term(np.r_[usual[3:], [0.25] * 3], 0.01) < 0.02
    assert members_term(np.r_[usual[5:], [0.25] * 5], 0.01) > 0.1


@pytest.mark.parametrize(("has_corner", "keeps_doubt"), [(False, True), (True, False)])
def test_a_classifier_that_the_runs_refute_no_longer_blurs_the_boundary(has_corner, keeps_doubt):
    x = 2 * np.random.default_rng(0).standard_normal((100, 2))
    plane = 2 - x[:, 0]
    margin = np.minimum(plane, 2 - x[:, 1]) if has_corner else plane
    network = NetworkMargin.of(lambda _: np.tile(margin, (8, 1)), x, margin, margin > 0, plane)
    mean, *draws = network.blended(x, plane + np.array([[0.0], [1.0], [-1.0]]))
    assert (np.abs(draws - mean).max() > 0.2) == keeps_doubt
    assert np.array_equal(mean > 0, margin > 0)

"""Sums of power laws under min and abs, and their fit to the signs of g."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrel.formula.parser import Formula
from surrel.laws.piecewise import Piecewise
from surrel.laws.power_sum import PowerSum
from surrel.laws.signs import Signs

NAMES = ["a", "b", "c", "w"]
SIGNED = np.array([False, False, False, True])


def points(count, rng):
    return np.c_[rng.lognormal(0, 0.2, (count, 3)), rng.standard_normal(count)]


def values(text, x):
    return Formula(text, NAMES)(dict(zip(NAMES, x.T, strict=True))) + np.zeros(len(x))


def random_law(rng):
    """Up to three modes, with absolute values of their own and a shared one."""
    powers = rng.choice([0, 0, 0, 1, -1, 0.5, 2], (9, 4))
    powers[:, 3] = rng.integers(3, size=9)
    signs, parents = np.r_[np.zeros(4), rng.choice([-1, 1], 3)], np.array([0, 0, 0, 0, 0, 1, 2])
    law = Piecewise(rng.normal(size=9), powers, powers > 9, rng.integers(7, size=9), signs, parents)
    return law.only(rng.random(9) < 0.9)


@given(st.integers(0, 2**32))
def test_a_law_is_written_as_it_predicts(seed):
    rng = np.random.default_rng(seed)
    law, x = random_law(rng), points(20, rng)
    assert values(law.text(NAMES), x) == pytest.approx(law.predict(x), abs=1e-9)


def test_the_least_of_several_modes_keeps_each_ones_absolute_value():
    x, each = points(50, np.random.default_rng(0)), np.eye(4)
    first, second = (PowerSum(np.array([2.0, 1.0]), each[[j, 3]], each[:2] > 1) for j in (0, 1))
    inside = np.array([False, True])
    modes = Piecewise.of_mode(first, inside, -1.0), Piecewise.of_mode(second)
    wanted = values("min(2*a - abs(w), 2*b + w)", x)
    assert Piecewise.least_of(modes).predict(x) == pytest.approx(wanted)


@pytest.fixture(scope="module")
def signs():
    x = points(4000, np.random.default_rng(0))
    fails = values("min(a, 1.1*b) - 0.7*c^2 - 0.1*w", x) <= 0
    return Signs(x, fails, np.full(4000, 1 / fails.sum()), NAMES, SIGNED, SIGNED)


def first_guess(modes):
    """a - c - w, with b as a second mode."""
    powers = np.eye(4)[[2, 3, 0, 1]]
    law = Piecewise(
        np.array([-10.0, -1, 12, 12]),
        powers,
        powers * [0, 0, 1, 0] > 0,
        np.array([0, 0, 1, 2]),
        np.zeros(3),
        np.zeros(3, int),
    )
    return law.only(law.sums <= modes)


def test_signs_alone_give_a_laws_numbers(signs):
    law = signs.tuned(first_guess(2), 30)
    assert signs.text(law, np.ones(4), np.ones(4)) == "min(10*a, 11*b) - 7*c^2 - w"


def test_missed_failures_give_a_further_mode(signs):
    lacking = signs.tuned(first_guess(1), 10)
    assert signs.with_mode(lacking).misfit < 0.2 * lacking.misfit


def test_pruning_drops_the_term_that_does_nothing(signs):
    law = first_guess(2)
    law = replace(law, powers=law.powers + np.outer([1, 0, 0, 0], [0, 0, 1, 0]), free=law.free < 0)
    padded = signs.tuned(law.with_term(np.array([1.0, 1, 0, 0]), np.zeros(4, bool), 0), 10)
    assert signs.pruned(padded, 3).powers.tolist() == law.powers.tolist()

"""The stack follows the learner that predicts new runs best."""

from types import SimpleNamespace

import numpy as np
import pytest

from surrel.surrogates.protocol import Observations
from surrel.surrogates.stack import Stack


@pytest.mark.parametrize(("informed", "first"), [(False, [0.5, 0.5]), (True, [0.0, 1.0])])
def test_the_stack_soon_drops_a_learner_that_predicts_three_times_worse(informed, first):
    rng = np.random.default_rng(0)

    def learner(size):
        def predict(x):
            return x[:, 0] + size * np.sin(50.0 * size * x[:, 1])

        fitted = SimpleNamespace(mean_prediction=predict, symbolic=None)
        return SimpleNamespace(fit=lambda _: fitted)

    good, poor = learner(0.1), learner(0.3)
    stack = Stack([good], informed=[poor]) if informed else Stack([good, poor])
    x = rng.standard_normal((40, 3))
    fits = [stack.fit(Observations(x[:n], x[:n, 0], np.ones(n), x[:2])) for n in range(10, 41)]
    assert fits[0].weights.tolist() == first
    assert np.mean([fit.weights[0] for fit in fits[15:]]) > 0.9


def test_a_learner_that_suddenly_predicts_far_better_takes_over_within_five_runs():
    def learner(error_after):
        def fit(runs):
            error = error_after(len(runs.y))
            return SimpleNamespace(mean_prediction=lambda x: x[:, 0] + error, symbolic=None)

        return SimpleNamespace(fit=fit)

    stack = Stack([learner(lambda n: 0.1), learner(lambda n: 0.2 if n < 40 else 0.001)])
    x = np.random.default_rng(0).standard_normal((46, 3))
    fits = {n: stack.fit(Observations(x[:n], x[:n, 0], np.ones(n), x[:2])) for n in range(10, 47)}
    assert (fits[40].weights.tolist(), fits[46].weights.tolist()) == ([1.0, 0.0], [0.0, 1.0])


def test_the_stack_keeps_its_weights_when_earlier_runs_turn_out_to_be_collapses():
    fitted = SimpleNamespace(mean_prediction=lambda x: x[:, 0] + 0.1, symbolic=None)
    stack = Stack([SimpleNamespace(fit=lambda _: fitted)] * 2)
    x = np.random.default_rng(0).standard_normal((10, 3))
    fits = [stack.fit(Observations(x[:n], x[:n, 0], np.ones(n), x[:2])) for n in (10, 8)]
    assert fits[1].weights.tolist() == [0.5, 0.5]


def test_a_flat_learner_does_not_win_by_predicting_that_runs_lie_on_the_limit_state():
    def learner(predict):
        fitted = SimpleNamespace(mean_prediction=predict, symbolic=None)
        return SimpleNamespace(fit=lambda _: fitted)

    def rough(x):
        return x[:, 0] + 0.2 * np.sin(40.0 * x[:, 1])

    stack = Stack([learner(lambda x: 0.3 * x[:, 0]), learner(lambda x: x[:, 0])])
    x = np.random.default_rng(0).standard_normal((60, 2))
    x[10:, 0] *= 0.05
    fits = [stack.fit(Observations(x[:n], rough(x[:n]), np.ones(n), x[:2])) for n in range(10, 61)]
    assert fits[-1].weights.tolist() == [0.0, 1.0]


@pytest.mark.parametrize(("second_mode", "weight"), [(1.0, 0.0), (-9.0, 1.0)])
def test_an_exact_formula_yields_while_an_informed_learner_shows_another_mode(second_mode, weight):
    def learner(predict, symbolic):
        fitted = SimpleNamespace(mean_prediction=predict, symbolic=symbolic)
        return SimpleNamespace(fit=lambda _: fitted)

    formula = learner(lambda x: x[:, 0], "a")
    hand = learner(lambda x: np.maximum(1.01 * x[:, 0], x[:, 1] - 6.0 + second_mode), None)
    stack, rng = Stack([formula], informed=[hand]), np.random.default_rng(0)
    x = rng.standard_normal((12, 2))
    probes = np.array([[3.0, 0.0]] * 9 + [[0.0, 8.0]])
    for n in (11, 12):
        fit = stack.fit(Observations(x[:n], x[:n, 0], np.ones(n), x[:2], probes[: 10 * (n - 11)]))
    assert (fit.weights[0] == 1.0) == weight


def offset_learner(error):
    fitted = SimpleNamespace(
        mean_prediction=lambda x: x[:, 0] + error,
        fields=lambda x: np.tile(x[:, 0] + error, (2, 1)),
        member_weights=np.ones(1),
        symbolic=None,
    )
    return SimpleNamespace(fit=lambda _: fitted)


@pytest.mark.parametrize(("first_error", "weights"), [(0.3, [0.0, 1.0]), (0.0, [1.0])])
def test_a_late_learner_joins_a_hard_analysis_unless_another_is_exact(first_error, weights):
    stack = Stack([offset_learner(first_error)], late=offset_learner(0.1))
    x = np.random.default_rng(0).standard_normal((45, 3))
    fits = {
        n: stack.fit(Observations(x[:n], x[:n, 0], np.ones(n), x[:2], is_hard=n == 20))
        for n in range(10, 46)
    }
    assert (fits[19].weights.tolist(), fits[45].weights.tolist()) == ([1.0], weights)


@pytest.mark.parametrize("hides_modes", [False, True])
def test_surrogates_that_differ_leave_the_stack_unsure_if_modes_can_hide(hides_modes):
    x = np.random.default_rng(0).standard_normal((10, 3))
    stack = Stack([offset_learner(-1.0), offset_learner(1.0)], hides_modes=hides_modes)
    fitted = stack.fit(Observations(x, x[:, 0], np.ones(10), x[:2]))
    mean, *members = fitted.fields(x)
    assert mean == pytest.approx(x[:, 0])
    spread = np.sqrt(fitted.member_weights @ (members - mean) ** 2)
    assert np.all((spread > 0.2) == hides_modes)

"""The boundary of collapse, from runs that only stood or collapsed."""

import numpy as np
import pytest

import surrel
from surrel.reliability.active_learning.fitting import Fitter
from surrel.reliability.active_learning.initial_design import run_first
from surrel.reliability.core.options import checked_options
from surrel.reliability.core.problem import definition_of
from surrel.reliability.core.task import Task
from surrel.reliability.run import Analysis
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.surrogates.collapse_classifier import CollapseClassifier
from surrel.surrogates.scaling import Standardiser
from surrel.variables.inputs import Inputs

INPUTS = Inputs(dict.fromkeys("abcd", surrel.normal(0, 1)), {}, {})


def margins(x, collapsed, at):
    """The consensus and the members, where g = 3 - a is the only response."""
    classifier = CollapseClassifier(Standardiser.of(INPUTS), np.random.default_rng(0))
    g = 3.0 - x[:, 0]
    features, weights, _ = classifier.fit(x, collapsed, g, g[None], np.eye(4)[0])
    return (features(at, 3.0 - at[None, :, 0]) @ weights).T


@pytest.fixture
def x():
    return 2.0 * np.random.default_rng(0).standard_normal((80, 4))


def test_a_boundary_that_the_response_does_not_show_is_learnt(x):
    at = np.array([[0.0, 0.0, 0.0, 0.0], [0.0, 2.5, 2.5, 0.0], [2.5, -1.0, 0.0, 0.0]])
    assert (margins(x, x[:, 1] + x[:, 2] > 3.0, at)[0] > 0.0).tolist() == [True, False, True]


def test_the_members_disagree_where_no_run_has_been(x):
    x[:, 1] = -np.abs(x[:, 1])
    at = np.array([[0.0, -1.0, 0.0, 0.0], [2.9, 6.0, 0.0, 0.0]])
    collapsing = np.mean(margins(x, x[:, 0] > 3.3, at)[1:] <= 0.0, axis=0)
    assert collapsing[0] == 0.0
    assert 0.0 < collapsing[1] < 1.0


def test_one_stray_collapse_among_safe_runs_makes_no_large_region(x):
    collapsed = x[:, 0] > 3.3
    collapsed[np.abs(x[:, 0] - 1.5).argmin()] = True
    typical = np.random.default_rng(1).standard_normal((4000, 4))
    assert np.mean(margins(x, collapsed, typical)[0] <= 0.0) < 0.01


def test_stray_collapses_after_yielding_cast_no_doubt_on_ordinary_loads():
    def margin(x0, x1, **_):
        if x0 > 2.5 and np.sin(1e4 * x1) > 0.97:
            raise surrel.Collapse
        return 1.0 - 0.02 * x0 - 1.88 * max(x0 - 2.5, 0.0)

    variables = {f"x{i}": surrel.normal(0, 1) for i in range(24)}
    definition = definition_of(surrel.Problem(variables, margin))
    options, rng = checked_options(), np.random.default_rng(0)
    evaluator = Analysis(definition, options, 1).evaluator
    task = Task(Inputs(variables, {}, {}), evaluator, rng, options, 1, None)
    run_first(task, runs := Runs(task))
    yielded = np.column_stack([rng.normal(3.0, 0.1, 60), rng.standard_normal((60, 23))])
    yielded[:4, 1] = 1e-4 * np.pi * (0.5 + 2 * np.array([-1500, -400, 300, 1200]))  # these collapse
    runs.add(yielded)
    assert np.sum(~runs.has_value) >= 4
    ordinary = rng.standard_normal((4000, 24))
    members = Fitter(task).fit(runs, None).fields(ordinary[ordinary[:, 0] < 1.5])
    assert members.min() > 0.0

"""The true runs that a surrogate method has paid for."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel._util.arrays import Bools, Floats, Ints
from surrel.models.outcome import Outcome
from surrel.models.system import System
from surrel.reliability.core.evidence import Learning
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.failed_runs import FailedRuns
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.network.ensemble import FittedNumber
from surrel.surrogates.protocol import ByElement, Fitted, Observations, WithModes
from surrel.surrogates.responses import Balanced, Combined, balance
from surrel.surrogates.restricted import unrestricted
from surrel.surrogates.stack import Stacked

# Genes must be defined to at least this many standard deviations, and this far beyond beta.
_LEAST_REACH, _REACH_BEYOND_BETA, _MOST_REACH = 4.0, 1.5, 9.0
_SAME, _ASIDE = 1e-9, 0.3
_WELL_WEIGHTED = 0.4
# A failure is a code for collapse if its g is this many times the safe runs' usual one, or if this
# many failures, and this share of them, have the very same g.
_ABSURD, _REPEATS, _REPEATED_SHARE = 300.0, 3, 0.3
_EVEN_GAPS = 2


class Runs:
    """`u` and `g` hold the runs with a value or a collapse, and then the planned ones.

    `x` and `responses` hold only those with a value. With `whole`, a system is seen as the one
    response g, and a collapse as a negative value of it.
    """

    def __init__(self, task: Task, whole: bool = False) -> None:
        self._task, self._system, self._whole = task, None if whole else task.system, whole
        self._u = self._x = self.pending = np.empty((0, task.inputs.dimension))
        self.settings = task.loop
        inputs = task.inputs
        # These columns of u move what the model takes, if only through a dependence.
        apart = task.outside_model.difference(inputs.in_parameters, *inputs.dependence)
        self.in_model = np.array([name not in apart for name in inputs.names])
        self.expected: list[float] = []  # g at the pending points
        self._outputs = np.empty((0, len(task.evaluator.outputs)))
        self._declared = self._collapsed = np.zeros(0, bool)
        self.unexplained = np.zeros(0, int)  # collapses, by their order among all runs
        self._outcomes: list[Outcome] = []
        self._names = tuple(self._system.responses) if self._system else ("g",)
        self._unseen = np.empty((0, len(self._names)))

    def add(self, u: Floats, x: Floats | None = None, foreseen_by: Fitted | None = None) -> Floats:
        """Run the model. Returns g on the surrogate's scale, and NaN where there is no result."""
        # Point by point, so that no last digit depends on how many were converted together.
        x = np.vstack([self._task.inputs.to_physical(row[None]) for row in u]) if x is None else x
        unseen = np.full((len(x), len(self._names)), np.nan)
        for column, part in zip(
            unseen.T, parts_of(foreseen_by) if foreseen_by else (), strict=False
        ):
            column[:] = part.mean_prediction(x)
        batch = self._task.evaluator.batch(x, singly=True)
        self._unseen = np.vstack([self._unseen, unseen])
        self._u, self._x = np.vstack([self._u, u]), np.vstack([self._x, x])
        self._outputs = np.vstack([self._outputs, batch.values])
        self._declared, self._outcomes = (
            np.r_[self._declared, batch.collapsed],
            self._outcomes + batch.outcomes,
        )
        self._collapsed = (self._declared | self._codes_for_collapse()) & (not self._whole)
        return (self._scaled_g() if foreseen_by else self._outputs[:, 0])[-len(x) :]

    def _codes_for_collapse(self) -> Bools:
        g = np.where(self._declared, np.nan, self._outputs[:, 0])
        if not ((g > 0.0).any() and (g <= 0.0).any()):
            return np.zeros(len(g), bool)
        values, counts = np.unique(g[g <= 0.0], return_counts=True)
        repeated = values[counts >= max(_REPEATS, _REPEATED_SHARE * counts.sum())]
        repeated = repeated[~_on_a_grid(repeated, g)]
        # Modes may differ in their units, so each is judged by its own usual margin.
        system, stood = self._system, np.flatnonzero(g > 0.0)[: 2 * self._u.shape[1] + 10]
        margins = system.margins(self._x, self._outputs[:, 1:].T) if system else g[None]
        usual = np.percentile(np.abs(margins[:, stood]), 75, axis=1, keepdims=True)
        return (g <= 0.0) & (margins < -_ABSURD * usual).any(axis=0) | np.isin(g, repeated)

    @property
    def coded(self) -> int:
        """How many runs gave a value that was taken for a collapse."""
        return int(np.sum(self._collapsed & ~self._declared))

    def untried(self, u: Floats) -> Floats:
        """Return `u`, or a random point nearby if `u` is already run or planned."""
        while np.abs(np.vstack([self._u, self.pending]) - u).max(axis=1).min() < _SAME:
            u = u + _ASIDE * self._task.rng.standard_normal(len(u))
        return u

    def with_pending(self, u: Floats, predicted: float) -> "Runs":
        """For planning: a copy whose `u` and `g` hold one more point, not yet run."""
        planned = copy(self)
        planned.pending, planned.expected = (
            np.vstack([self.pending, u]),
            [*self.expected, predicted],
        )
        return planned

    def __len__(self) -> int:
        return int(self._valued.sum())

    @property
    def _known(self) -> Bools:
        return np.isfinite(self._outputs[:, 0])

    @property
    def _valued(self) -> Bools:
        return self._known & ~self._collapsed

    @property
    def has_value(self) -> Bools:
        """For each row of `u` that has been run."""
        return ~self._collapsed[self._known]

    def latest_collapsed(self, count: int) -> Bools:
        return self._collapsed[-count:]

    @property
    def u(self) -> Floats:
        return np.vstack([self._u[self._known], self.pending])

    @property
    def x(self) -> Floats:
        return self._x[self._valued]

    @property
    def collapses(self) -> Floats:
        return self._x[self._collapsed]

    @property
    def responses(self) -> Floats:
        """What the surrogates learn, (responses, n)."""
        return self._outputs[self._valued].T[slice(1, None) if self._system else slice(1)]

    @property
    def g(self) -> Floats:
        """On the scale that the surrogate predicts."""
        return np.r_[self._scaled_g()[self._known], self.expected]

    def _scaled_g(self) -> Floats:
        g = self._outputs[:, 0].copy()
        if self._system and len(self):
            g[self._valued] = self.balanced.g(self.x, self.responses)
        g[self._collapsed] = -(np.median(np.abs(g[self._valued])) if len(self) else 1.0)
        return g

    def operands(self) -> dict[str, Any]:
        """All that the reductions of arrays name, with a row for each run that has a value."""
        if not (isinstance(self._system, System) and self._system.reducers):
            return {}
        outcomes = [self._outcomes[i] for i in np.flatnonzero(self._valued)]
        arrays = {n: np.vstack([o.arrays[n] for o in outcomes]) for n in outcomes[0].arrays}
        return self._system.operands(self.x, np.vstack([o.values for o in outcomes]), arrays)[0]

    @cached_property
    def balanced(self) -> Balanced:
        """Its scales come from the runs at its first use, and then stay."""
        assert self._system
        return balance(self._system, self.x, self.responses)

    def missed_margins(self) -> tuple[Floats, Floats]:
        """Each mode's margins in the runs with a value, and its misses for each row of `u`."""
        true, unseen = self.balanced.margins(self.x, self.responses), self._unseen[self._valued]
        misses = np.zeros((len(true), len(self.u)))
        misses[:, np.flatnonzero(self.has_value)] = np.where(
            np.isnan(unseen).any(axis=1), np.nan, true - self.balanced.margins(self.x, unseen.T)
        )
        return true, misses

    def learning(self, fitted: Fitted) -> Learning:
        g, unseen = self._outputs[self._valued, 0], self._unseen[self._valued].T
        if isinstance(fitted, WithCollapse):  # only the formula of g as a whole holds the collapse
            if system := self._system:
                unseen = system.join(system.margins(self.x, unseen))[None]
            formulas = {"g": fitted.symbolic} if fitted.symbolic else {}
            return Learning(self.x, g, {"g": g}, {"g": unseen[0]}, formulas)
        named = dict(zip(self._names, parts_of(fitted), strict=True))
        return Learning(
            self.x,
            g,
            dict(zip(self._names, self.responses, strict=True)),
            dict(zip(self._names, unseen, strict=True)),
            {name: part.symbolic for name, part in named.items() if part.symbolic},
            self._system is not None,
        )

    def set_aside(self, unexplained: Bools) -> None:
        """Around a collapse that the surrogate calls safe, as little is known as around a crash."""
        self.unexplained = np.flatnonzero(self._known)[unexplained]

    def failed(self) -> FailedRuns:
        g = self._outputs[:, 0].copy()
        g[self.unexplained] = np.nan
        return FailedRuns(self._u, g)

    def observations(self, y: Floats, weight: Floats, pf: float) -> Observations:
        reach = np.clip(_REACH_BEYOND_BETA - ndtri(pf), _LEAST_REACH, _MOST_REACH)
        hull = np.vstack([self.x, self._task.inputs.box(float(reach))])
        box = np.array([hull.min(axis=0), hull.max(axis=0)])
        return Observations(self.x, y, weight, box, may_collapse=bool(self._collapsed.any()))


def _on_a_grid(values: Floats, g: Floats) -> Bools:
    """Whether each is one of evenly spaced values of g, which a solver with few digits repeats."""
    known = np.unique(g[np.isfinite(g)])
    gaps, places = np.r_[np.inf, np.diff(known), np.inf], np.searchsorted(known, values)
    nearest = np.minimum(gaps[places], gaps[places + 1])
    return np.isclose(gaps, nearest[:, None], atol=0.0).sum(axis=1) >= _EVEN_GAPS


def smooth_part(fitted: Fitted) -> Fitted:
    return fitted.smooth if isinstance(fitted, WithCollapse) else fitted


def governing_elements(smooth: Combined, x: Floats) -> dict[str, Ints]:
    """For each response that is the min or max of an array, the element that gives it."""
    return {name: part.governing(x[:, columns]) for name, part, columns in _by_element(smooth)}


def g_by_elements(smooth: Combined, x: Floats) -> Floats:
    """With each array's min or max from its elements' own surrogates alone."""
    responses = dict(zip(smooth.balanced.system.responses, smooth.responses(x), strict=True))
    for name, part, columns in _by_element(smooth):
        responses[name] = part.mean_prediction(x[:, columns])
    return smooth.balanced.g(x, np.array([*responses.values()]))


def _by_element(smooth: Combined) -> Iterator[tuple[str, ByElement, Ints | slice]]:
    system = smooth.balanced.system
    for name, response in zip(system.responses, smooth.parts, strict=True):
        stack, columns = unrestricted(response)
        if isinstance(stack, Stacked) and name in system.array_names:
            yield from ((name, p, columns) for p in stack.parts if isinstance(p, ByElement))


def modes_in_one_number(fitted: Fitted) -> int:
    """The most that any response was taken apart into, by a surrogate that has predicted well."""
    counts = [
        part.mode_count
        for stack, _ in map(unrestricted, parts_of(fitted))
        if isinstance(stack, Stacked)
        for part, weight in zip(stack.parts, stack.weights, strict=True)
        if isinstance(part, WithModes) and weight >= _WELL_WEIGHTED
    ]
    return max(counts, default=0)


def networks_members(fitted: Fitted) -> list[Ints]:
    """For each response that is one number, the members that are the network's chains."""
    groups, first = [], 0
    for stack, _ in map(unrestricted, parts_of(fitted)):
        if isinstance(stack, Stacked) and (own := stack.members_of(FittedNumber)).any():
            groups.append(first + np.flatnonzero(own))
        first += len(stack.member_weights)
    return groups


def parts_of(fitted: Fitted) -> Sequence[Fitted]:
    """The surrogate of each response."""
    smooth = smooth_part(fitted)
    return smooth.parts if isinstance(smooth, Combined) else [smooth]

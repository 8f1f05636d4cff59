"""Several surrogates of one response, weighted by how well each has predicted new runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from operator import add

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.surrogates.law import Law
from surrel.surrogates.protocol import Fitted, Learner, Observations, Symbolic

# Each new run leaves these shares of the earlier ones' say. The shorter memory counts only if it
# shows a learner this many times better than the longer one does.
_MEMORIES, _BREAKTHROUGH = np.array([0.9, 0.5]), 6.0
# A weight goes by this inverse power of a learner's share in the squared errors. Those are
# correlated and their shares are bounded, so a power of 1 would leave too much to the worst.
_SHARPNESS = 2.5
# A share is of a run's squared errors plus this multiple of the usual one, since a run that all
# predict well ranks them by chance. Each run moves the usual error by this share, and counts
# there as at most this multiple of it.
_USUAL_ERRORS, _USUAL_UPDATE, _MOST_UNUSUAL = 9.0, 0.15, 3.0
# A learner's slope is a share of the stack's, within these bounds, over this many deviations of the
# runs. Each run moves it by this share.
_SLOPES, _STRIDE, _SLOPE_UPDATE = (0.3, 1.5), 0.3, 0.1
# A learner starts with the first share, or with the second if it is given more than the response.
_FIRST_SHARE, _INFORMED_SHARE = 0.5, 0.15
_LEAST_WEIGHT, _EXACT = 0.1, 1e-6
# A late learner's errors count by this share. The runs lie on the stack's limit state, so they
# seldom reward it for a mode that the others lack.
_LATE_SHARE = 0.75
# With less weight than this, the formula is fitted again to the whole stack's predictions.
_SPEAKS_FOR_ALL = 0.9
# A surrogate's weight as a member, over its weight in the prediction
_BETWEEN = 0.05
# This weight of a member hardly widens the interval, but shows where to test an exact formula.
_DISSENT = 1e-4
# Two learners differ if they lie this share of the runs' spread apart, on this share of the probes.
_APART, _CONTESTED = 0.25, 0.03


@dataclass(frozen=True, eq=False)
class Stacked:
    parts: Sequence[Fitted]
    weights: Floats
    refit_first: Callable[[Observations], Fitted]
    observations: Observations
    dissenters: Sequence[Fitted] = ()  # members that have no say in the prediction
    hides_modes: bool = False

    @cached_property
    def _used(self) -> list[tuple[float, Fitted]]:
        return [(w, part) for w, part in zip(self.weights.tolist(), self.parts, strict=True) if w]

    @cached_property
    def member_weights(self) -> Floats:
        own = [part.member_weights / weight for weight, part in self._used]
        between = [_BETWEEN * weight for weight, _ in self._used if self.hides_modes]
        return np.concatenate([*own, between, np.full(len(self.dissenters), _DISSENT)])

    def members_of(self, kind: type) -> Bools:
        """Which members belong to a part of that kind."""
        own = [np.full(len(part.member_weights), isinstance(part, kind)) for _, part in self._used]
        return np.concatenate([*own, np.zeros(len(self.member_weights) - sum(map(len, own)), bool)])

    @cached_property
    def symbolic(self) -> Symbolic | None:
        if self.parts[0].symbolic is None or self.weights[0] >= _SPEAKS_FOR_ALL:
            return self.parts[0].symbolic
        return self.refit_first(self.observations.with_probes(self.mean_prediction)).symbolic

    def mean_prediction(self, x: Floats) -> Floats:
        return reduce(add, (weight * part.mean_prediction(x) for weight, part in self._used))

    def fields(self, x: Floats) -> Floats:
        """A member replaces its own surrogate. Their errors are taken as fully correlated."""
        fields = [(weight, part.fields(x)) for weight, part in self._used]
        mean = np.sum([weight * rows[0] for weight, rows in fields], axis=0)
        members = [mean + w * (rows[1:] - rows[0]) for w, rows in fields]
        members += [rows[0] for _, rows in fields if self.hides_modes]
        return np.vstack([mean, *members, *(part.mean_prediction(x) for part in self.dissenters)])


class Stack:
    """The first learner gives the formula, if it has one.

    Those that are `informed` also have an array's elements, or a hand formula. A `late` one
    joins once the analysis has proved hard, unless another is exact. If the response
    `hides_modes`, each surrogate is also a member, since it may have one that the others lack.
    """

    def __init__(
        self,
        learners: Sequence[Learner],
        informed: Sequence[Learner] = (),
        late: Learner | None = None,
        hides_modes: bool = False,
    ) -> None:
        self.learners, self._late, self._hides_modes = [*learners, *informed], late, hides_modes
        self._informed = range(len(learners), len(self.learners))
        first = np.repeat([_FIRST_SHARE, _INFORMED_SHARE], [len(learners), len(informed)])
        self._shares = np.tile(first, (len(_MEMORIES), 1))
        self._slopes = np.ones(len(first))
        self._last: Stacked | None = None
        self._has_missed, self._usual_error = False, 0.0

    def fit(self, observations: Observations) -> Stacked:
        shared, foresaw = self._weights(observations)
        influences = shared if foresaw is None else np.eye(len(shared))[foresaw]
        own, *given = (replace(observations, influence=float(each)) for each in influences)
        first, *rest = self.learners
        # Only the first leaves the interpreter free, so the others are fitted in turn meanwhile.
        others = cache(lambda: [other.fit(each) for other, each in zip(rest, given, strict=True)])
        parts = [first.fit(replace(own, meanwhile=others)), *others()]
        exact = _is_law(parts[0], observations)
        sole = 0 if exact and parts[0].symbolic else foresaw
        if sole is not None and self._is_contested(parts, sole, shared, observations):
            sole = None
        weights = shared if sole is None else np.eye(len(parts))[sole]
        # One that was found late may have bent a failure mode through its few runs.
        self._has_missed |= not exact
        doubted = self._has_missed and weights[0] == 1.0 and not isinstance(parts[0], Law)
        dissenters = parts[1:] if doubted else ()
        self._last = Stacked(parts, weights, first.fit, observations, dissenters, self._hides_modes)
        return self._last

    def _is_contested(
        self, parts: Sequence[Fitted], sole: int, shared: Floats, observations: Observations
    ) -> bool:
        """Whether an informed learner that has predicted well shows what the exact one lacks.

        A formula can be exact in the one failure mode that has governed the runs. Another element
        of the array, or another check in the hand formula, may govern where no run has been.
        """
        rivals = [parts[i] for i in self._informed if shared[i] and i != sole]
        if not (rivals and len(probes := observations.probes)):
            return bool(rivals)
        own = parts[sole].mean_prediction(probes)
        limit = _APART * observations.y.std()
        apart = [np.abs(rival.mean_prediction(probes) - own) > limit for rival in rivals]
        return bool(np.mean(apart, axis=1).max() > _CONTESTED)

    def _weights(self, observations: Observations) -> tuple[Floats, int | None]:
        """By the shares in the errors, and the first learner that foresaw the new runs exactly."""
        x, y, last, foresaw = observations.x, observations.y, self._last, None
        if last and len(y) <= len(last.observations.y):  # runs can turn out to be collapses
            return last.weights, None
        if last:
            new = slice(len(last.observations.y), None)
            errors = np.array([part.mean_prediction(x[new]) - y[new] for part in last.parts]).T
            says = np.sqrt(observations.weight[new] / observations.weight.max())
            for point, sizes, say in zip(x[new], np.abs(errors), says, strict=True):
                self._note(np.minimum(sizes, 1e100), say)
                slopes = _relative_slopes(last, point, _STRIDE * x.std(axis=0))
                self._slopes += _SLOPE_UPDATE * say * (slopes - self._slopes)
            if (exact := np.abs(errors).max(axis=0) <= _EXACT * np.std(y)).any():
                foresaw = int(exact.argmax())
            elif self._late and observations.is_hard:
                self._admit(self._late)
        usual, lately = self._shares / (self._shares.sum(axis=1, keepdims=True) + 1e-300)
        # The runs have about the same value, which a flat fit predicts without placing it.
        distances = np.minimum(usual, _BREAKTHROUGH * lately) / self._slopes**2
        distances[self._informed.stop :] *= _LATE_SHARE
        weights = (distances + 1e-12) ** -_SHARPNESS
        weights[weights < _LEAST_WEIGHT * weights.sum()] = 0.0
        return weights / weights.sum(), foresaw

    def _admit(self, learner: Learner) -> None:
        """It starts level with the best."""
        self.learners, self._late = [*self.learners, learner], None
        self._shares = np.column_stack([self._shares, self._shares.min(axis=1)])
        self._slopes = np.r_[self._slopes, 1.0]

    def _note(self, sizes: Floats, say: float) -> None:
        """Taking shares of the errors' `sizes` keeps the large early ones from ruling for long."""
        middle = float(np.median(sizes))
        usual = self._usual_error or middle
        self._usual_error = usual + _USUAL_UPDATE * (min(middle, _MOST_UNUSUAL * usual) - usual)
        total = sizes @ sizes + _USUAL_ERRORS * self._usual_error**2 + 1e-300
        self._shares = _MEMORIES[:, None] ** say * self._shares + say * sizes**2 / total


def _is_law(fitted: Fitted, observations: Observations) -> bool:
    """Whether it passes through every run, and those are more than a plane would pass through."""
    x, y = observations.x, observations.y
    passes = np.abs(fitted.mean_prediction(x) - y).max() <= _EXACT * np.std(y)
    return isinstance(fitted, Law) or bool(passes and len(x) > x.shape[1] + 1)


def _relative_slopes(stacked: Stacked, point: Floats, steps: Floats) -> Floats:
    """Each part's slope along the stack's gradient, as a share of the stack's own."""
    values = stacked.mean_prediction(np.vstack([point, point + np.diag(steps)]))
    rises = np.clip(values[1:] - values[0], -1e100, 1e100)
    ends = point + np.outer([-1.0, 1.0], steps * rises / (np.linalg.norm(rises) + 1e-300))
    slopes = np.array([np.diff(part.mean_prediction(ends))[0] for part in stacked.parts])
    own = stacked.weights @ slopes
    return np.clip(slopes / own, *_SLOPES) if 0.0 < own < np.inf else np.ones(len(slopes))

"""A short formula for g, fitted to the surrogate about its limit state at no cost in runs.

The limit state is cut into parts: by a system's modes and elements, or by the direction of its
normal. Each part gets sums of power laws, and their min or max is judged on an importance sample.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from surrel._util.arrays import Floats, Ints
from surrel._util.threads import Promise
from surrel.formula.parser import MAX_LENGTH, Formula
from surrel.formula.reductions import restored
from surrel.laws.front import LONGEST, chosen_of, front_of, is_short
from surrel.laws.least_squares import Rows
from surrel.laws.power_sum import PowerSum
from surrel.laws.refitted import refitted
from surrel.laws.search import main_plane, most_relevant, search
from surrel.laws.systems import Candidate, failing, joined
from surrel.models.system import COLLAPSE_MODE
from surrel.reliability.core.approximations import values_at
from surrel.reliability.core.task import ShortFormulas, Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.training_runs import (
    g_by_elements,
    governing_elements,
    smooth_part,
)
from surrel.sampling.gradients import normals_at
from surrel.sampling.importance import resample
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.responses import Combined

_SAMPLE, _POINTS, _MOST_VARIABLES_FOR_NORMALS = 16_384, 500, 40
_MOST_PARTS, _LEAST_POINTS = 5, 15
# A mode or an element gets a formula if it governs this share of the limit state.
_LEAST_SHARE = 0.005
# These are shares of the failures' usual depth. An error below the first changes Pf by about a
# percent. Two surrogates agree within the second, and points are close within the third.
_FLOOR, _AGREES, _CLOSE = 0.01, 0.03, 2.0
# Behind a plane, that depth is twice the strip about the limit state. Beyond this, g has a pole.
_POLE = 2.6
# No more parts are tried below this error, or if the normals are alike: their mean is this long.
# Normals that lie far from the rest always get a part.
_GOOD_ENOUGH, _ALIKE = 0.06, 0.97


class _Part(NamedTuple):
    """Points of the sample near the limit state, how much each counts, and the values to fit."""

    points: Ints
    say: Floats
    g: Floats


def short_formulas(
    task: Task, estimate: SurrogateEstimate, written: Promise[str | None]
) -> ShortFormulas:
    """`written` is the full formula."""
    if not (estimate.has_surface and estimate.search.mixture):
        formula = written.outcome
        return ShortFormulas(formula if formula and len(formula) <= LONGEST else None)
    if not (written.is_under_way or written.outcome):
        return ShortFormulas()
    distiller, errors, by_mode = _Distiller(task, estimate), dict[str, float](), {}
    modes = distiller.modes()
    if len(modes) > 1 or "[" in "".join(modes):
        parts = {name: distiller.laws(part, LONGEST) for name, part in modes.items()}
        by_mode = {name: _worth_its_length(laws) for name, laws in parts.items() if laws}
        errors |= distiller.joined(list(parts.values()))
    for text in (hands := distiller.hand_formulas()):
        errors = distiller.error_of(text) | errors
    searched = cache(partial(distiller.searched, errors))
    if written.is_under_way:  # they are seldom spared, and cost nothing meanwhile
        searched()
    if not (formula := written.outcome):
        return ShortFormulas()
    full = distiller.error_of(formula)
    suffices = is_short(formula) and full.get(formula, 1.0) < _GOOD_ENOUGH
    errors = full | (errors if suffices else searched())
    front = front_of(errors, hands) if errors else ()
    chosen = chosen_of(front)
    return ShortFormulas(chosen.get("formula"), chosen.get("error"), front, by_mode)


class _Distiller:
    def __init__(self, task: Task, estimate: SurrogateEstimate) -> None:
        assert estimate.search.mixture
        self._task, self._estimate, inputs = task, estimate, task.inputs
        self._rng = np.random.default_rng([task.options.seed, 7])
        u, self._weights = estimate.search.mixture.draw(_SAMPLE, self._rng)
        self._x = inputs.to_physical(u)
        self._g = g = estimate.fitted.mean_prediction(self._x)
        self._fails = (g <= 0.0) * 1.0
        self._pf = float(self._weights @ self._fails) or estimate.pf
        self._straight, self._depth = _straightening(estimate)
        self._depths = np.abs(self._straight(g)) / self._depth
        self._is_close, self._whole = self._depths < _CLOSE, self._part(self._depths)
        near = self._whole.points
        self._u, used = u[near], np.union1d(np.flatnonzero(self._is_close), near)
        self._labels, self._units = np.empty(_SAMPLE, object), np.ones(_SAMPLE)
        self._labels[used], self._units[used] = self._governing(self._x[used])
        kept = most_relevant(self._x[near], g[near])
        self._names, self._columns = [inputs.names[j] for j in kept], self._x[:, kept]
        marginals = (inputs.marginals[j] for j in kept)
        self._nominal = np.array([m.mean if np.isfinite(m.mean) else m.median for m in marginals])
        self._may_be_negative = inputs.box(max(4.0, estimate.beta + 1.0))[0, kept] <= 0.0
        self._signed = np.prod(np.sign(inputs.box(2.0)), axis=0)[kept] <= 0.0
        # A saved surrogate knows a field only by its coefficients, so no formula may name one.
        self._hands = [f for f in task.approximations.formulas if f.names <= {*inputs.names}]
        for hand in self._hands:  # each is one more input, to be corrected
            if np.isfinite((values := values_at(hand, inputs, self._x))[near]).all():
                self._names.append(f"({hand.text})")
                self._nominal = np.r_[self._nominal, 1.0]
                self._columns = np.column_stack([self._columns, values])
                self._may_be_negative = np.r_[self._may_be_negative, not values.min() > 0.0]
                self._signed = np.r_[self._signed, self._may_be_negative[-1]]

    def _chances(self, depths: Floats) -> Floats:
        """Points count as they do in the disagreement: by probability, close to the limit state."""
        return self._weights**0.8 * _closeness(depths) * (depths < _CLOSE) + 1e-300

    def _part(self, depths: Floats) -> _Part:
        """`depths` holds each point's |g| over that of the usual failure."""
        drawn = resample(self._chances(depths), _POINTS, self._rng)
        points, counts = np.unique(drawn, return_counts=True)
        return _Part(points, np.sqrt(counts * _closeness(depths[points])), self._g[points])

    def _governing(self, x: Floats) -> tuple[list[str], Floats]:
        """The name of the mode or element that governs at each point, and its scale in g."""
        fitted, smooth = self._estimate.fitted, smooth_part(self._estimate.fitted)
        labels, units = ["g"] * len(x), np.ones(len(x))
        if isinstance(smooth, Combined):
            system, margins = smooth.balanced.system, smooth.margins(x)
            index = np.abs(margins - system.join(margins)).argmin(axis=0)
            units = smooth.balanced.scales[index]
            elements, modes = governing_elements(smooth, x), list(system.modes.items())
            for i, (mode, parsed) in enumerate(modes[m] for m in index):
                labels[i] = restored(mode, system.reductions)
                for name in sorted(parsed.names & elements.keys())[:1]:
                    labels[i] = f"{system.array_names[name]}[{elements[name][i]}]"
        if isinstance(fitted, WithCollapse):
            standing, boundary = fitted.margins(x)
            for i in np.flatnonzero(boundary < standing).tolist():
                labels[i] = COLLAPSE_MODE
        return labels, units

    def modes(self) -> dict[str, _Part]:
        """The modes and elements that govern most. A minor one has as many points as the main."""
        if not self._is_close.any():
            return {}
        close = np.flatnonzero(self._is_close)
        names, index = np.unique(self._labels[close], return_inverse=True)
        if len(names) == 1:
            return {str(names[0]): self._whole}
        shares, parts = np.bincount(index, self._chances(self._depths)[close]), {}
        for m in np.argsort(-shares, kind="stable")[:_MOST_PARTS]:
            if shares[m] >= _LEAST_SHARE * shares.sum():
                part = self._part(np.where(self._labels == names[m], self._depths, np.inf))
                parts[str(names[m])] = self._unblended(part) if "[" in names[m] else part
        return parts

    def _unblended(self, part: _Part) -> _Part:
        """A surrogate of the worst element can lend one element the inputs of another.

        If it agrees with the element's own, it is kept, since it may be exact.
        """
        smooth = smooth_part(self._estimate.fitted)
        assert isinstance(smooth, Combined)
        own = g_by_elements(smooth, self._x[part.points])
        agrees = (
            np.mean(np.abs(self._straight(own) - self._straight(part.g))) < _AGREES * self._depth
        )
        return part if agrees else part._replace(g=own)

    def searched(self, known: dict[str, float]) -> dict[str, float]:
        """The `known` errors, and those of laws for the whole limit state and for its clusters."""
        errors = known | self.joined([self.laws(self._whole, LONGEST)])
        for groups in self._partitions(errors):
            longest = 3 * LONGEST // (2 * len(groups))
            errors.update(self.joined([self.laws(part, longest) for part in groups]))
        return errors

    def _partitions(self, errors: Mapping[str, float]) -> Iterator[list[_Part]]:
        """The points in ever more clusters of their normals, by k-means. `errors` may grow."""
        if self._u.shape[1] > _MOST_VARIABLES_FOR_NORMALS:
            return
        normals = normals_at(self._estimate.g, self._u)
        centres, index = normals.mean(axis=0)[None], np.zeros(len(normals), int)
        while len(centres) < _MOST_PARTS - 1:
            gaps = np.sum((normals - centres[index]) ** 2, axis=1)
            is_good = min(errors.values(), default=1.0) < _GOOD_ENOUGH
            if np.sum(gaps > 1.0) < _LEAST_POINTS and (is_good or gaps.mean() < 1.0 - _ALIKE**2):
                return
            seeds = normals[resample(gaps, 24, self._rng)]
            savings = np.maximum(gaps - np.sum((normals - seeds[:, None]) ** 2, axis=2), 0.0)
            centres = np.vstack([centres, seeds[savings.sum(axis=1).argmax()]])
            for _ in range(8):
                index = np.sum((normals - centres[:, None]) ** 2, axis=2).argmin(axis=0)
                members = np.eye(len(centres))[index]
                centres = members.T @ normals / np.maximum(members.sum(axis=0), 1.0)[:, None]
            yield [_Part(*(each[index == k] for each in self._whole)) for k in range(len(centres))]

    def laws(self, part: _Part, longest: int) -> list[Candidate]:
        points, say, g = part
        if len(points) < _LEAST_POINTS:
            return []
        # The surrogate divides each mode by a scale, and the formula has the main mode's units.
        unit, x = float(np.median(self._units[points])), self._columns[points]
        rows = Rows(x, unit * self._straight(g), say, self._may_be_negative, self._signed)
        depth = unit * self._depth
        floor = float(say @ say) * (_FLOOR * depth) ** 2

        def candidate(law: PowerSum) -> Candidate:
            values = law.predict(self._columns)
            miss = float(np.average(np.abs(values[points] - rows.y), weights=say**2))
            return Candidate(law.text(self._names), failing(values), miss / depth)

        # A plane may fit its own part less well than other laws, but it holds far beyond it.
        laws = [main_plane(rows, floor), *search(rows, self._names, longest, floor, self._nominal)]
        return [candidate(law) for law in laws if law.powers.any()]

    def _error(self, fails: Floats) -> float:
        return float(self._weights @ (fails != self._fails)) / self._pf

    def error_of(self, formula: str) -> dict[str, float]:
        if len(formula) > MAX_LENGTH:
            return {}
        return {formula: self._error(failing(self._values(self._x, formula)))}

    def _values(self, x: Floats, formula: str) -> Floats:
        inputs = self._task.inputs
        return values_at(Formula(formula, inputs.names, inputs.fields), inputs, x)

    def hand_formulas(self) -> list[str]:
        """The user's own for g, with ever more of its numbers fitted to the surrogate."""
        hand = self._task.approximations.whole
        if (
            not hand
            or hand not in self._hands
            or len(text := " ".join(hand.text.split())) > LONGEST
        ):
            return []
        # It may share a pole of g, whose flank then places its numbers.
        points, say, g = self._part(np.abs(self._g) / self._estimate.depth)
        x = self._x[points]
        return refitted(text, partial(self._values, x), self._governing(x)[1] * g, say)

    def joined(self, parts: Sequence[Sequence[Candidate]]) -> dict[str, float]:
        return joined(parts, self._error)


def _closeness(depths: Floats) -> Floats:
    return 1.0 / (1.0 + np.minimum(depths, 1e9) ** 2)


def _straightening(estimate: SurrogateEstimate) -> tuple[Callable[[Floats], Floats], float]:
    """The scale on which g is fitted, and the failures' usual depth on it.

    Only the sign of g counts, and a pole would take up most of a law's terms. So beside one,
    each value of g is replaced by how far its own reliability index lies from beta.
    """
    if estimate.pf > 0.5 or estimate.depth < _POLE * estimate.strip:
        return (lambda g: g), estimate.depth
    levels, index = np.unique(estimate.values[0], return_inverse=True)
    masses = np.bincount(index, estimate.weights)
    indices = estimate.beta + ndtri(np.clip(np.cumsum(masses) - 0.5 * masses, 1e-30, 0.999))
    depth = -estimate.beta - float(ndtri(0.5 * estimate.pf))
    return (lambda g: np.interp(g, levels, indices)), depth


def _worth_its_length(laws: Sequence[Candidate]) -> str:
    return chosen_of(front_of({law.text: law.error for law in laws}))["formula"]

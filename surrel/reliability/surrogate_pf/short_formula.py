"""A short formula for g, fitted to the surrogate about its limit state at no cost in runs.

The limit state is cut into parts: by a system's modes and elements, or by the direction of its
normal. Each part gets sums of power laws, and their min or max is judged on an importance sample.
If that is rough, the parts are then fitted together.
"""

from collections.abc import Sequence
from functools import cache, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from surrel._util.arrays import Floats
from surrel._util.threads import Promise
from surrel.formula.parser import MAX_LENGTH, Formula
from surrel.formula.reductions import restored
from surrel.laws.front import chosen_of, cost_of, front_of, is_short, longest_for
from surrel.laws.piecewise import Piecewise
from surrel.laws.refitted import refitted
from surrel.laws.systems import Candidate, failing, joined
from surrel.models.system import COLLAPSE_MODE
from surrel.reliability.core.approximations import values_at
from surrel.reliability.core.task import ShortFormulas, Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.joint_laws import joint_formulas
from surrel.reliability.surrogate_pf.part_laws import Columns, PartLaws
from surrel.reliability.surrogate_pf.surface_sample import (
    LEAST_POINTS,
    SurfaceSample,
    two_sides_among,
)
from surrel.reliability.surrogate_pf.training_runs import (
    g_by_elements,
    governing_elements,
    smooth_part,
)
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.responses import Combined

_SAMPLE, _MOST_PARTS = 16_384, 5
# A mode or an element gets a formula if it governs this share of Pf.
_LEAST_SHARE = 0.005
# Two surrogates agree within this share of Pf.
_AGREES = 0.02
# No more parts are tried below this error, or if the normals are alike: their mean is this long.
# Normals that lie far from the rest always get a part.
_GOOD_ENOUGH, _ALIKE = 0.06, 0.97
_ROUGH = 0.12


def short_formulas(
    task: Task, estimate: SurrogateEstimate, written: Promise[str | None]
) -> ShortFormulas:
    """`written` is the full formula."""
    longest = longest_for(task.inputs.dimension)
    if not (estimate.has_surface and estimate.search.mixture):
        formula = written.outcome
        return ShortFormulas(formula if formula and len(formula) <= longest else None)
    if not (written.is_under_way or written.outcome):
        return ShortFormulas()
    distiller, errors, by_mode = _Distiller(task, estimate), dict[str, float](), {}
    modes = distiller.modes()
    if len(modes) > 1 or "[" in "".join(modes):
        parts = {name: distiller.laws(part, longest) for name, part in modes.items()}
        by_mode = {name: _worth_its_length(laws, longest) for name, laws in parts.items() if laws}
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
    front = front_of(errors, longest, hands) if errors else ()
    chosen = chosen_of(front)
    return ShortFormulas(chosen.get("formula"), chosen.get("error"), front, by_mode)


class _Distiller:
    def __init__(self, task: Task, estimate: SurrogateEstimate) -> None:
        assert estimate.search.mixture
        self._task, self._estimate, inputs = task, estimate, task.inputs
        self._longest = longest_for(inputs.dimension)
        self._rng = np.random.default_rng([task.options.seed, 7])
        u, self._weights = estimate.search.mixture.draw(_SAMPLE, self._rng)
        self._x = inputs.to_physical(u)
        self._fails = (estimate.fitted.mean_prediction(self._x) <= 0.0) * 1.0
        self._pf = float(self._weights @ self._fails) or estimate.pf
        rarer = self._fails == (estimate.pf <= 0.5)
        rarer |= not rarer.any()
        self._rarer = u[rarer], self._weights[rarer]
        self._whole = SurfaceSample.of(estimate, *self._rarer, self._rng)
        # A saved surrogate knows a field only by its coefficients, so no formula may name one.
        self._hands = [f for f in task.approximations.formulas if f.names <= {*inputs.names}]
        self._columns = Columns(estimate, self._hands, self._x)
        self._laws = PartLaws(estimate, self._columns, self._rng)
        self._series: dict[str, Sequence[Candidate]] = {}  # the modes in each formula

    def _governing(self, x: Floats) -> tuple[NDArray[np.str_], Floats]:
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
        return np.array(labels), units

    def modes(self) -> dict[str, SurfaceSample]:
        """The modes and elements that govern most. A minor one has as many points as the main."""
        (u, weights), physical, parts = self._rarer, self._task.inputs.to_physical, {}
        names, index = np.unique(self._governing(physical(u))[0], return_inverse=True)
        if len(names) == 1:
            return {str(names[0]): self._whole}
        shares = np.bincount(index, weights)
        for m in np.argsort(-shares, kind="stable")[:_MOST_PARTS]:
            if shares[m] >= _LEAST_SHARE * shares.sum():
                part = SurfaceSample.of(self._estimate, u, weights * (index == m), self._rng)
                if len(part.g):
                    part = part.only(self._governing(physical(part.feet))[0] == names[m])
                if len(part.g) >= LEAST_POINTS:
                    parts[str(names[m])] = self._unblended(part) if "[" in names[m] else part
        return parts

    def _unblended(self, part: SurfaceSample) -> SurfaceSample:
        """A surrogate of the worst element can lend one element the inputs of another.

        If it agrees with the element's own, it is kept, since it may be exact.
        """
        smooth, x = smooth_part(self._estimate.fitted), self._task.inputs.to_physical(part.feet)
        assert isinstance(smooth, Combined)
        change = g_by_elements(smooth, x) - smooth.mean_prediction(x)
        agrees = np.mean(np.abs(change) / part.slopes) * self._estimate.sensitivity < _AGREES
        return part if agrees else part._replace(g=part.g + change)

    def searched(self, known: dict[str, float]) -> dict[str, float]:
        """The `known` errors, and those of laws for the whole limit state and for its parts."""
        errors, longest = self._by_clusters(known), self._longest
        error = chosen_of(front_of(errors, longest))["error"] if errors else 1.0
        if error > _ROUGH and len(self._whole.g) >= LEAST_POINTS:
            best = sorted(self._series, key=lambda text: cost_of(text, errors[text]))[:1]
            starts = [Piecewise.least_of([m.distance for m in self._series[t]]) for t in best]
            sample = self._estimate, self._columns, self._whole
            for text in joint_formulas(*sample, starts, longest, self._rng):
                errors = self.error_of(text) | errors
        return errors

    def _by_clusters(self, known: dict[str, float]) -> dict[str, float]:
        errors, whole = dict(known), self._whole
        for index, centres, gaps in islice(whole.clusters(self._rng), _MOST_PARTS - 1):
            longest = min(3 * self._longest // (2 * len(centres)), self._longest)
            parts = [self.laws(whole.only(index == k), longest) for k in range(len(centres))]
            errors |= self.joined(parts)
            if len(centres) > 2 and (pair := two_sides_among(centres)):
                both = self.laws(whole.only(np.isin(index, pair)), 3 * longest // 2)
                errors |= self.joined([both, *(p for k, p in enumerate(parts) if k not in pair)])
            is_good = min(errors.values(), default=1.0) < _GOOD_ENOUGH
            if np.sum(gaps > 1.0) < LEAST_POINTS and (is_good or gaps.mean() < 1.0 - _ALIKE**2):
                break
        return errors

    def laws(self, part: SurfaceSample, longest: int) -> list[Candidate]:
        if len(part.g) < LEAST_POINTS:
            return []
        # The surrogate divides each mode by a scale, and the formula has the main mode's units.
        units = self._governing(self._task.inputs.to_physical(part.feet))[1]
        return self._laws.of(part, float(np.median(units)), longest)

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
        if not hand or hand not in self._hands or len(self._whole.g) < LEAST_POINTS:
            return []
        if len(text := " ".join(hand.text.split())) > self._longest:
            return []
        # It may share a pole of g, whose flank then places its numbers.
        x = self._task.inputs.to_physical(self._whole.u)
        g = self._governing(x)[1] * self._estimate.fitted.mean_prediction(x)
        return refitted(text, partial(self._values, x), g, self._whole.say)

    def joined(self, parts: Sequence[Sequence[Candidate]]) -> dict[str, float]:
        found = joined(parts, self._error, self._longest)
        self._series |= {text: each.modes for text, each in found.items() if each.modes}
        return {text: each.error for text, each in found.items()}


def _worth_its_length(laws: Sequence[Candidate], longest: int) -> str:
    return chosen_of(front_of({law.text: law.error for law in laws}, longest))["formula"]

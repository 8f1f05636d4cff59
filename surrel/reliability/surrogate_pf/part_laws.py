"""The laws that may stand for one part of a surrogate's limit state."""

from collections.abc import Sequence

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.formula.parser import Formula
from surrel.laws.least_squares import Rows
from surrel.laws.power_sum import PowerSum
from surrel.laws.search import MOST_INPUTS, main_plane, search
from surrel.laws.systems import Candidate, failing
from surrel.laws.two_sided import TwoSided, two_sided
from surrel.reliability.core.approximations import values_at
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.surface_sample import SurfaceSample

# A fit need not come nearer than this share of Pf.
_FLOOR = 0.007
_CHARACTERS_PER_INPUT = 10


class PartLaws:
    """Each of the `hands` formulas is one more input. The laws are judged at the points x."""

    def __init__(
        self,
        estimate: SurrogateEstimate,
        hands: Sequence[Formula],
        x: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._estimate, self._hands, self._rng, inputs = estimate, hands, rng, estimate.inputs
        self._names = [*inputs.names, *(f"({hand.text})" for hand in hands)]
        self._columns = self._with_hands(x)
        means = [m.mean if np.isfinite(m.mean) else m.median for m in inputs.marginals]
        self._nominal = np.r_[means, np.ones(len(hands))]
        signed = ~(self._columns[:, inputs.dimension :].min(axis=0) > 0.0)
        self._may_be_negative = np.r_[inputs.box(max(4.0, estimate.beta + 1.0))[0] <= 0.0, signed]
        self._signed = np.r_[np.prod(np.sign(inputs.box(2.0)), axis=0) <= 0.0, signed]

    def _with_hands(self, x: Floats) -> Floats:
        return np.column_stack([x, *(values_at(h, self._estimate.inputs, x) for h in self._hands)])

    def of(self, part: SurfaceSample, unit: float, longest: int) -> list[Candidate]:
        """Their values are about `unit` times g.

        A search that has a hand formula leans on it, and may then find nothing short. So one
        search does without.
        """
        ranked = np.argsort(-np.mean(part.normals**2, axis=0), kind="stable")
        hands = [j for j in range(len(ranked), len(self._names)) if len(self._names[j]) < longest]
        choices = [ranked, np.r_[hands, ranked]] if hands else [ranked]
        return [law for each in choices for law in self._in_columns(each, part, unit, longest)]

    def _in_columns(
        self, ranked: Ints, part: SurfaceSample, unit: float, longest: int
    ) -> list[Candidate]:
        x = self._with_hands(self._estimate.inputs.to_physical(part.u))
        count = max(longest // _CHARACTERS_PER_INPUT, MOST_INPUTS)
        kept = np.sort(ranked[np.isfinite(x[:, ranked]).all(axis=0)][:count])
        names, columns = [self._names[j] for j in kept], self._columns[:, kept]
        kinds = self._may_be_negative[kept], self._signed[kept]
        sensitivity = self._estimate.sensitivity
        part = (part.evened() if part.is_uneven else part).with_only(kept[kept < part.u.shape[1]])
        rows = Rows(x[:, kept], unit * part.g, part.weights / unit, *kinds)
        floor = float(part.say @ part.say) * (_FLOOR / sensitivity) ** 2

        def candidate(law: PowerSum | TwoSided, at_rows: Floats) -> Candidate:
            miss = sensitivity * part.misplacement(at_rows)
            return Candidate(law.text(names), failing(law.predict(columns)), miss)

        wanted = names, longest, floor, self._nominal[kept]
        # A plane may fit its own part less well than other laws, but it holds far beyond it.
        laws = [main_plane(rows, floor), *search(rows, *wanted)]
        found = [candidate(law, law.predict(rows.x)) for law in laws if law.powers.any()]
        if sides := part.sides(self._rng):
            on_first, opposed = sides
            found += [candidate(w, w.at_rows) for w in two_sided(rows, on_first, opposed, *wanted)]
        return [law for law in found if (law.fails == 1.0).any()]

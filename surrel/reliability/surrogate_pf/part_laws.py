"""The laws that may stand for one part of a surrogate's limit state."""

from collections.abc import Sequence

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.formula.parser import Formula
from surrel.laws.least_squares import Rows
from surrel.laws.piecewise import Piecewise
from surrel.laws.search import MOST_INPUTS, main_plane, search
from surrel.laws.systems import Candidate, failing
from surrel.laws.two_sided import two_sided
from surrel.reliability.core.approximations import values_at
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.surface_sample import SurfaceSample

# A fit need not come nearer than this share of Pf.
_FLOOR = 0.007
_CHARACTERS_PER_INPUT = 10


class Columns:
    """The inputs of a short formula. Each of the `hands` formulas is one more."""

    def __init__(self, estimate: SurrogateEstimate, hands: Sequence[Formula], x: Floats) -> None:
        self._hands, self._inputs, inputs = hands, estimate.inputs, estimate.inputs
        self.names = [*inputs.names, *(f"({hand.text})" for hand in hands)]
        self.judged = self.at(x)  # where the laws are judged
        signed = ~(self.judged[:, inputs.dimension :].min(axis=0) > 0.0)
        self.may_be_negative = np.r_[inputs.box(max(4.0, estimate.beta + 1.0))[0] <= 0.0, signed]
        self.signed = np.r_[np.prod(np.sign(inputs.box(2.0)), axis=0) <= 0.0, signed]
        means = [m.mean if np.isfinite(m.mean) else m.median for m in inputs.marginals]
        nominal = np.r_[means, np.ones(len(hands))]
        self.nominal = np.where((nominal > 0.0) & ~self.signed, nominal, 1.0)

    def at(self, x: Floats) -> Floats:
        return np.column_stack([x, *(values_at(hand, self._inputs, x) for hand in self._hands)])


class PartLaws:
    def __init__(
        self, estimate: SurrogateEstimate, columns: Columns, rng: np.random.Generator
    ) -> None:
        self._estimate, self._columns, self._rng = estimate, columns, rng

    def of(self, part: SurfaceSample, unit: float, longest: int) -> list[Candidate]:
        """Their values are about `unit` times g.

        A search that has a hand formula leans on it, and may then find nothing short. So one
        search does without.
        """
        ranked = np.argsort(-np.mean(part.normals**2, axis=0), kind="stable")
        names = self._columns.names
        hands = [j for j in range(len(ranked), len(names)) if len(names[j]) < longest]
        choices = [ranked, np.r_[hands, ranked]] if hands else [ranked]
        return [law for each in choices for law in self._in_columns(each, part, unit, longest)]

    def _in_columns(
        self, ranked: Ints, part: SurfaceSample, unit: float, longest: int
    ) -> list[Candidate]:
        columns = self._columns
        x = columns.at(self._estimate.inputs.to_physical(part.u))
        count = max(longest // _CHARACTERS_PER_INPUT, MOST_INPUTS)
        kept = np.sort(ranked[np.isfinite(x[:, ranked]).all(axis=0)][:count])
        names, judged = [columns.names[j] for j in kept], columns.judged[:, kept]
        kinds = columns.may_be_negative[kept], columns.signed[kept]
        sensitivity = self._estimate.sensitivity
        part = (part.evened() if part.is_uneven else part).with_only(kept[kept < part.u.shape[1]])
        rows = Rows(x[:, kept], unit * part.g, part.weights / unit, *kinds)
        floor = float(part.say @ part.say) * (_FLOOR / sensitivity) ** 2
        slope, places = unit * float(np.median(part.slopes)), np.eye(len(columns.names))[kept]

        def candidate(law: Piecewise, nominal: Floats | None, at_rows: Floats) -> Candidate:
            miss, fails = sensitivity * part.misplacement(at_rows), failing(law.predict(judged))
            distance = law.scaled(1.0 / slope).with_inputs(places)
            return Candidate(law.text(names, nominal), fails, miss, distance)

        wanted = names, longest, floor, columns.nominal[kept]
        # A plane may fit its own part less well than other laws, but it holds far beyond it.
        laws = [main_plane(rows, floor), *search(rows, *wanted)]
        laws = [law for law in laws if law.powers.any()]
        found = [candidate(Piecewise.of_mode(w), w.nominal, w.predict(rows.x)) for w in laws]
        if sides := part.sides(self._rng):
            on_first, opposed = sides
            found += [candidate(*w) for w in two_sided(rows, on_first, opposed, *wanted)]
        return [law for law in found if (law.fails == 1.0).any()]

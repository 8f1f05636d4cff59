"""A model with several named responses, and the formula that combines them into g."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.errors import InputError
from surrel.formula.fields import Fields
from surrel.formula.modes import Joint, leaves, split_modes
from surrel.formula.parser import Formula, names_in
from surrel.formula.reductions import Reduction, restored
from surrel.formula.tokens import canonical_name
from surrel.models.arrays import Arrays, Reducer
from surrel.models.protocol import Model

COLLAPSE_MODE = "collapse"


class Modes:
    """A limit state's formula, taken apart into failure modes."""

    def __init__(
        self,
        text: str,
        names: Sequence[str],
        constants: Mapping[str, float],
        responses: Sequence[str] = (),
        fields: Fields | None = None,
    ) -> None:
        self._names, self.responses = names, responses
        self.reductions: Sequence[Reduction] = ()
        self.array_names: dict[str, str] = {}  # of each reduction, once a run has shown it
        self.constants = {name: float(value) for name, value in constants.items()}
        known = [*names, *constants, *responses]
        self._formula, self.tree = Formula(text, known, fields), split_modes(text)
        self.modes = {mode: Formula(mode, known, fields) for mode in leaves(self.tree)}

    def margins(self, x: Floats, responses: Floats) -> Floats:
        """Each mode's own g, (modes, ..., n), from responses (responses, ..., n)."""
        values, shape = self._values(x, responses), responses.shape[1:]
        return np.array([np.broadcast_to(mode(values), shape) for mode in self.modes.values()])

    def join(self, margins: Floats) -> Floats:
        by_mode = dict(zip(self.modes, margins, strict=True))

        def value(tree: Joint | str) -> Floats:
            if isinstance(tree, str):
                return by_mode[tree]
            return (np.min if tree.series else np.max)([value(p) for p in tree.parts], axis=0)

        return value(self.tree)

    def _contributions(self, margins: Floats, weights: Floats) -> dict[str, Floats]:
        """Each mode's part of each point's weight. Modes that fail together split it."""
        failed = dict(zip(self.modes, margins <= 0.0, strict=True))
        totals = {mode: np.zeros(len(weights)) for mode in self.modes}

        def fails(tree: Joint | str) -> Bools:
            if isinstance(tree, str):
                return failed[tree]
            return (np.any if tree.series else np.all)([fails(p) for p in tree.parts], axis=0)

        def hand_down(tree: Joint | str, weights: Floats) -> None:
            if isinstance(tree, str):
                totals[tree] += weights
                return
            failing = np.array([fails(part) for part in tree.parts])
            for part, fails_too in zip(tree.parts, failing, strict=True):
                hand_down(part, weights * fails_too / np.maximum(failing.sum(axis=0), 1))

        hand_down(self.tree, weights * fails(self.tree))
        return totals

    def shares(
        self, margins: Floats, weights: Floats, elements: Mapping[str, Ints] | None = None
    ) -> Counter[str]:
        """The failing points' weight, by mode. A mode on an array is split by governing element."""
        shares = Counter[str]()
        for mode, parts in self._contributions(margins, weights).items():
            reduced = [name for name in names_in(mode) if name in (elements or {})]
            if not reduced or not elements:
                shares[restored(mode, self.reductions)] += float(parts.sum())  # type: ignore[assignment]
                continue
            totals = np.bincount(elements[reduced[0]], parts)
            array = self.array_names[reduced[0]]
            shares.update({f"{array}[{i}]": float(totals[i]) for i in np.flatnonzero(totals)})
        return shares

    def _values(self, x: Floats, responses: Floats) -> dict[str, Floats | float]:
        columns = zip((*self._names, *self.responses), (*x.T, *responses), strict=True)
        return {**self.constants, **dict(columns)}


def normalised(shares: Mapping[str, float]) -> dict[str, float]:
    """Shares that sum to 1, with the largest first. It is empty if nothing failed."""
    total = sum(shares.values())
    ranked = sorted(shares.items(), key=lambda item: -item[1]) if total else []
    return {mode: float(share / total) for mode, share in ranked}


class System(Modes):
    """A model whose outputs are g, and then the `responses` that g uses.

    Each of those is a number that the source gives, or one of the `reductions` of its arrays.
    """

    def __init__(
        self,
        source: Model,
        text: str,
        names: Sequence[str],
        constants: Mapping[str, float],
        responses: Sequence[str],
        fields: Fields | None = None,
        reductions: Sequence[Reduction] = (),
    ) -> None:
        super().__init__(text, names, constants, responses, fields)
        self.source, self.vectorized, self.outputs = source, source.vectorized, ("g", *responses)
        known = [*names, *constants, *source.outputs, *(r.name for r in reductions)]
        named = {name for reduction in reductions for name in names_in(reduction.argument)}
        # Beside a response, a field is one more array.
        self.fields = {n: f for n, f in (fields or {}).items() if canonical_name(n) in named}
        known += self.fields
        self.reductions = reductions
        self.reducers = {
            r.name: Reducer(r.take, Formula(r.argument, known), r.text) for r in reductions
        }

    def is_extreme(self, response: str) -> bool:
        """Whether it is the min or max over elements."""
        return response in self.reducers and isinstance(self.reducers[response].take, str)

    def run(self, x: Floats) -> Floats:
        return self.combine(x, self.source.run(x))[0]

    def combine(
        self, x: Floats, outputs: Floats, arrays: Arrays | None = None
    ) -> tuple[Floats, dict[str, Ints]]:
        """Its outputs from the source's, and the governing elements of each min or max."""
        if not self.reducers and not arrays:
            responses = outputs[:, [self.source.outputs.index(name) for name in self.responses]]
            elements: dict[str, Ints] = {}
        else:
            values, elements = self.operands(x, outputs, arrays or {})
            if whole := [name for name in self.responses if name in (arrays or {})]:
                raise InputError(
                    f"formula: '{whole[0]}' is an array, and g must be one number. Write "
                    f"max({whole[0]}), min({whole[0]}) or {whole[0]}[0]."
                )
            responses = np.hstack([values[name] for name in self.responses])
        g = self._formula(self._values(x, responses.T))
        return np.column_stack([np.broadcast_to(g, len(x)), responses]), elements

    def operands(
        self, x: Floats, outputs: Floats, arrays: Arrays
    ) -> tuple[dict[str, Any], dict[str, Ints]]:
        """All that a reduction can name, with a row for each point, and the governing elements."""
        columns = zip((*self._names, *self.source.outputs), (*x.T, *outputs.T), strict=True)
        values = {**self.constants, **{n: column[:, None] for n, column in columns}, **arrays}
        for name, field in self.fields.items():
            values[name] = field.at(dict(zip(self._names, x.T, strict=True)))
        elements = {}
        for name, reducer in self.reducers.items():
            reduced, index = reducer(values)
            values[name] = np.broadcast_to(reduced, len(x))[:, None]
            used = [n for n in names_in(reducer.argument.text) if n in arrays]
            if used and isinstance(reducer.take, str):
                elements[name], self.array_names[name] = index, used[0]
        return values, elements

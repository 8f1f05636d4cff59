"""A system's limit state from one surrogate for each response, combined exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrel._util.arrays import Floats
from surrel.formula.modes import Joint, substitute
from surrel.formula.tokens import canonical_name
from surrel.models.system import Modes
from surrel.surrogates.protocol import Fitted, Symbolic, Unrivalled


@dataclass(frozen=True, eq=False)
class Balanced:
    """The system with each mode divided by its own scale.

    That moves no limit state, and keeps a mode in pascals from hiding behind one in metres.
    """

    system: Modes
    scales: Floats  # (modes,)
    spreads: Floats  # (responses,)

    def margins(self, x: Floats, responses: Floats) -> Floats:
        scaled = (self.system.margins(x, responses).T / self.scales).T
        # A prediction may leave a mode undefined, which must not pass for safe.
        return np.nan_to_num(scaled, nan=-1.0, posinf=1e100, neginf=-1e100)

    def g(self, x: Floats, responses: Floats) -> Floats:
        return self.system.join(self.margins(x, responses))


def balance(system: Modes, x: Floats, responses: Floats) -> Balanced:
    """Scales from the first runs, by the median deviation, which one wild run does not sway."""

    def spreads(rows: Floats) -> Floats:
        rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        deviations = np.abs(rows - np.median(rows, axis=1, keepdims=True))
        choices = np.array([np.median(deviations, axis=1), np.abs(rows).max(axis=1)])
        return np.select(list(choices > 0.0), list(choices), 1.0)

    return Balanced(system, spreads(system.margins(x, responses)), spreads(responses))


@dataclass(frozen=True, eq=False)
class Combined:
    """Each member changes one response to one of its own members, and leaves the others."""

    balanced: Balanced
    parts: Sequence[Fitted]

    @cached_property
    def member_weights(self) -> Floats:
        return np.concatenate([part.member_weights for part in self.parts])

    @property
    def symbolic(self) -> Symbolic | None:
        formulas = [part.symbolic for part in self.parts if part.symbolic]
        return _CombinedFormula(self.balanced, formulas) if formulas else None

    def responses(self, x: Floats) -> Floats:
        return np.array([part.mean_prediction(x) for part in self.parts])

    def margins(self, x: Floats) -> Floats:
        return self.balanced.margins(x, self.responses(x))

    def margin(self, mode: int, x: Floats) -> Floats:
        return np.asarray(self.margins(x)[mode])

    def unscaled(self, x: Floats) -> Floats:
        """g as the study's formula gives it."""
        system = self.balanced.system
        return system.join(system.margins(x, self.responses(x)))

    def mean_prediction(self, x: Floats) -> Floats:
        return self.balanced.system.join(self.margins(x))

    def fields(self, x: Floats) -> Floats:
        by_response = [part.fields(x) for part in self.parts]
        agreed = np.array([fields[0] for fields in by_response])
        rows = [self.balanced.g(x, agreed)]
        for r, fields in enumerate(by_response):
            for member in fields[1:]:
                rows.append(self.balanced.g(x, np.vstack([agreed[:r], member, agreed[r + 1 :]])))
        return np.array(rows)


@dataclass(frozen=True, eq=False)
class _CombinedFormula(Unrivalled):
    balanced: Balanced
    parts: Sequence[Symbolic]

    def predict(self, x: Floats) -> Floats:
        return self.balanced.g(x, np.array([part.predict(x) for part in self.parts]))

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        system, spreads = self.balanced.system, self.balanced.spreads
        learnt = {
            canonical_name(name): part.text(0.0, x, tolerance * spread)
            for name, part, spread in zip(system.responses, self.parts, spreads, strict=True)
        }
        constants = {canonical_name(name): repr(v) for name, v in system.constants.items()}
        shifts = dict(zip(system.modes, offset * self.balanced.scales, strict=True))

        def written(tree: Joint | str) -> str:
            if isinstance(tree, Joint):
                return f"{'min' if tree.series else 'max'}({', '.join(map(written, tree.parts))})"
            shift = f" {'-' if offset < 0 else '+'} {abs(shifts[tree]):.3g}" if offset else ""
            return substitute(tree, constants | learnt) + shift

        return written(system.tree)

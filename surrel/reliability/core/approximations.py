"""The user's hand formulas: for g as a whole, and for named responses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from surrel._util.arrays import Floats
from surrel._util.checks import table
from surrel.errors import InputError, suggestion, within
from surrel.formula.modes import leaves, split_modes, substitute
from surrel.formula.parser import Formula
from surrel.formula.tokens import canonical_name
from surrel.models.system import Modes, System
from surrel.surrogates.protocol import HandFormula
from surrel.variables.inputs import Inputs

_MOST_TERMS = 64  # that are calibrated


@dataclass(frozen=True, eq=False)
class Approximations:
    """Formulas of the variables alone. The constants are written into them."""

    whole: Formula | None = None
    by_response: Mapping[str, Formula] = field(default_factory=dict)

    @property
    def formulas(self) -> list[Formula]:
        return [*filter(None, [self.whole]), *self.by_response.values()]

    def guess(self, response: str, inputs: Inputs, system: Modes | None) -> HandFormula | None:
        """What they say of one learnt response.

        A formula for g is solved for the response. If it has as many modes as the limit state,
        the two are paired in order.
        """
        own = self.by_response.get(response, None if system else self.whole)
        if own or not (self.whole and system):
            return _adjustable(own, inputs) if own else None
        texts = list(leaves(split_modes(self.whole.text)))
        at = next(i for i, mode in enumerate(system.modes.values()) if response in mode.names)
        paired = len(texts) == len(system.modes)
        mode = Formula(texts[at], inputs.names, inputs.fields) if paired else self.whole
        hand = _adjustable(mode, inputs)
        if len(list(system.modes.values())[at].names & {*system.responses}) > 1:
            return hand

        def solved(x: Floats, factors: Floats) -> Floats:
            """Exact for a mode that is linear in its response, as most are."""
            shape = len(system.responses), len(x)
            first, second = (system.margins(x, np.full(shape, r))[at] for r in (1.0, 2.0))
            with np.errstate(all="ignore"):
                return 1.0 + (hand.at(x, factors) - first) / (second - first)

        return hand._replace(at=solved)


def _adjustable(formula: Formula, inputs: Inputs) -> HandFormula:
    adjusted, names = formula.with_factors(_MOST_TERMS)

    def at(x: Floats, factors: Floats) -> Floats:
        values = dict(zip([*inputs.names, *names], [*x.T, *factors], strict=True))
        return np.broadcast_to(adjusted(values), factors.shape[1:])

    return HandFormula(len(names), at)


def values_at(formula: Formula, inputs: Inputs, x: Floats) -> Floats:
    return np.broadcast_to(formula(dict(zip(inputs.names, x.T, strict=True))), len(x))


def checked_approximations(
    whole: object, by_response: object, inputs: Inputs, system: Modes | None
) -> Approximations:
    numbers = {canonical_name(name): f"{value:.15g}" for name, value in inputs.constants.items()}

    def parsed(key: str, text: object) -> Formula:
        with within(f"limit_state.{key}"):
            if not isinstance(text, str):
                raise InputError('it must be a formula in quotes, such as "fy - P / A".')
            Formula(text, [*inputs.names, *inputs.constants], inputs.fields)
            return Formula(substitute(text, numbers).strip(), inputs.names, inputs.fields)

    # A formula for an array stands for the number that the limit state takes from it.
    learnt: dict[str, list[str]] = {}
    for response in system.responses if system else ():
        reducer = system.reducers.get(response) if isinstance(system, System) else None
        for name in (
            sorted(reducer.argument.names - {*inputs.names, *numbers}) if reducer else [response]
        ):
            learnt.setdefault(name, []).append(response)
    formulas: dict[str, Formula] = {}
    with within("limit_state.approximations"):
        stated = table({} if by_response is None else by_response)
    for name, text in stated.items():
        if (known := canonical_name(str(name))) not in learnt:
            remedy = suggestion(known, learnt) if learnt else "Give one for g as approximation."
            raise InputError(
                f"limit_state.approximations: '{known[:60]}' is no response that the limit state "
                f"uses. {remedy}"
            )
        formulas |= dict.fromkeys(learnt[known], parsed(f"approximations.{known}", text))
    return Approximations(None if whole is None else parsed("approximation", whole), formulas)

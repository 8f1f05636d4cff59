"""A reliability problem: random inputs, and a limit state that fails at g <= 0."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from surrel.errors import InputError, within
from surrel.evaluation.command import CommandModel
from surrel.evaluation.evaluator import source_of
from surrel.evaluation.identity import digest, file_digest
from surrel.evaluation.models import FormulaModel, FunctionModel, Model
from surrel.evaluation.outside import (
    Command,
    External,
    ExternalModel,
    check_response_name,
    checked_timeout,
    command_model,
)
from surrel.evaluation.system import Modes, System
from surrel.formula.parser import Formula, names_in
from surrel.formula.tokens import canonical_name
from surrel.variables.inputs import Inputs

MAX_RESPONSES = 50
Source = Callable[..., object] | Command | External


class Problem:
    """Random variables and a limit state g, where failure is g <= 0.

    `variables` maps names to distributions (ours or scipy.stats'), or to plain numbers.
    `limit_state` is a formula, a `Command`, an `External`, or a function that takes the variables
    and constants as keywords: one point a call, or a 1-D array for each variable if `vectorized`.
    For a system, `limit_state` is a formula such as "min(0.02 - tip, fy - stress)", and `responses`
    gives its other names: one of those models, or a dict of formulas. A function returns a dict.
    `correlation` maps pairs of names to the Pearson correlation of the physical variables.
    A run that takes over `timeout` seconds is ended, and has failed. `depends_on` lists files
    that the model reads, so that a journal can tell when they have changed.

    A problem keeps nothing from a run, so it can be run any number of times.
    """

    def __init__(
        self,
        variables: Mapping[str, object],
        limit_state: str | Source,
        *,
        constants: Mapping[str, float] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        vectorized: bool = False,
        responses: Source | Mapping[str, str] | None = None,
        timeout: float | None = None,
        depends_on: Sequence[str | os.PathLike[str]] = (),
    ) -> None:
        constants, correlation = constants or {}, correlation or {}
        for field, given in (
            ("variables", variables),
            ("constants", constants),
            ("correlation", correlation),
        ):
            if not isinstance(given, Mapping):
                raise InputError(f"{field} must be a dict, not {type(given).__name__}.")
        self._inputs, self._vectorized = Inputs(variables, constants, correlation), bool(vectorized)
        with within("limit_state"):
            self._timeout = checked_timeout(timeout)
            if isinstance(depends_on, str | os.PathLike):
                raise InputError('depends_on must be a list of files, as in ["mesh.inp"].')
            self._files = [Path(file).absolute() for file in depends_on]
            for file in self._files:
                file_digest(file)
        self._model: Model
        self._modes: Modes | None = None
        self._text = limit_state if isinstance(limit_state, str) else ""
        if responses is not None:
            self._model = self._modes = self._system(limit_state, responses)
        elif isinstance(limit_state, str):
            self._model = self._formula(limit_state)
        else:
            self._model = self._source(limit_state, ())

    def _formula(self, text: str) -> Model:
        names, fixed = self._inputs.names, self._inputs.constants
        with within("limit_state.formula"):
            formula = Formula(text, [*names, *fixed])
        modes = Modes(text, names, fixed)
        self._modes = modes if len(modes.modes) > 1 else None
        return FormulaModel({"g": formula}, names, fixed)

    def _system(self, text: object, responses: object) -> System:
        names, fixed = self._inputs.names, self._inputs.constants
        if not isinstance(text, str):
            raise InputError('with responses, limit_state must be a formula such as "min(a, b)".')
        known = [*names, *fixed]
        formulas = _response_formulas(responses, known) if isinstance(responses, Mapping) else None
        with within("limit_state.formula"):
            taken = set(map(canonical_name, known))
            used = [name for name in names_in(text) if name not in taken]
        model = None if formulas is not None or not used else self._source(responses, used)
        with within("limit_state.formula"):
            Formula(text, [*known, *(model.outputs if model else formulas or ())])
            if not 1 <= len(used) <= MAX_RESPONSES:
                raise InputError(
                    f"it names {len(used)} responses of the model, and must name 1 to "
                    f"{MAX_RESPONSES}. If the model returns g itself, remove the formula."
                )
        model = model or FormulaModel({name: (formulas or {})[name] for name in used}, names, fixed)
        return System(model, text, names, fixed, used)

    def _source(self, given: object, responses: Sequence[str]) -> Model:
        names, fixed = self._inputs.names, self._inputs.constants
        in_formula = set(names_in(self._text))
        with within("limit_state"):
            if isinstance(given, External):
                own = {name: value for name, value in fixed.items() if name not in in_formula}
                return ExternalModel(tuple(responses) or ("g",), digest(given.name, own))
            if isinstance(given, Command):
                model = command_model(given, names, fixed, self._timeout)
                if not responses and len(model.outputs) > 1:
                    raise InputError('formula is missing. Combine the outputs, as in "min(a, b)".')
                return model
            if not callable(given):
                raise InputError("give a formula, a function, a Command or an External.")
            return FunctionModel(given, names, fixed, self._vectorized, responses, in_formula)

    def _identity(self) -> str:
        """Of the model alone: distributions, and a system's formula, are free to change."""
        model = source_of(self._model)
        if isinstance(model, FormulaModel):
            raise InputError("limit_state: a formula costs nothing to run. Use 'run'.")
        assert isinstance(model, FunctionModel | CommandModel | ExternalModel)
        return digest(
            model.identity, sorted(self._inputs.names), list(map(file_digest, self._files))
        )

    def _warnings(self) -> list[str]:
        model = source_of(self._model)
        if not isinstance(model, CommandModel):
            return []
        used = set(names_in(self._text)).union(
            *(t.names for t in (*model.files.values(), *model.command))
        )
        idle = [name for name in self._inputs.names if name not in used]
        advice = "No template has a place for {0}, so Pf ignores it. Write {{{{{0}}}}} in the deck."
        return [advice.format(name) for name in idle]


def _response_formulas(texts: Mapping[object, object], known: Sequence[str]) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for name, text in texts.items():
        with within(f"limit_state.outputs.{str(name)[:60]}"):
            check_response_name(name, [*known, *formulas])
            if not isinstance(text, str):
                raise InputError('it must be a formula in quotes, such as "R - S".')
            formulas[canonical_name(str(name))] = Formula(text, known)
    return formulas

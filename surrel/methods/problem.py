"""A reliability problem: random inputs, and a limit state that fails at g <= 0."""

from collections.abc import Mapping, Sequence

from surrel.errors import InputError, within
from surrel.evaluation.command import CommandModel
from surrel.evaluation.evaluator import source_of
from surrel.evaluation.models import FormulaModel, Model
from surrel.evaluation.outside import check_response_name
from surrel.evaluation.source import Files, Runnable, checked_source
from surrel.evaluation.system import Modes, System
from surrel.formula.parser import Formula, names_in
from surrel.formula.tokens import canonical_name
from surrel.variables.inputs import Inputs

MAX_RESPONSES = 50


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
        limit_state: str | Runnable,
        *,
        constants: Mapping[str, float] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        vectorized: bool = False,
        responses: Runnable | Mapping[str, str] | None = None,
        timeout: float | None = None,
        depends_on: Files = (),
    ) -> None:
        constants, correlation = constants or {}, correlation or {}
        for field, given in (
            ("variables", variables),
            ("constants", constants),
            ("correlation", correlation),
        ):
            if not isinstance(given, Mapping):
                raise InputError(f"{field} must be a dict, not {type(given).__name__}.")
        self._inputs = inputs = Inputs(variables, constants, correlation)
        with within("limit_state"):
            self._source = checked_source(
                inputs.names, inputs.constants, vectorized, timeout, depends_on
            )
        self._model: Model
        self._modes: Modes | None = None
        self._text = limit_state if isinstance(limit_state, str) else ""
        if responses is not None:
            self._model = self._modes = self._system(limit_state, responses)
        elif isinstance(limit_state, str):
            self._model = self._formula(limit_state)
        else:
            self._model = self._runnable(limit_state, ())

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
        model = None if formulas is not None or not used else self._runnable(responses, used)
        with within("limit_state.formula"):
            Formula(text, [*known, *(model.outputs if model else formulas or ())])
            if not 1 <= len(used) <= MAX_RESPONSES:
                raise InputError(
                    f"it names {len(used)} responses of the model, and must name 1 to "
                    f"{MAX_RESPONSES}. If the model returns g itself, remove the formula."
                )
        model = model or FormulaModel({name: (formulas or {})[name] for name in used}, names, fixed)
        return System(model, text, names, fixed, used)

    def _runnable(self, given: object, responses: Sequence[str]) -> Model:
        with within("limit_state"):
            return self._source.model(given, responses, set(names_in(self._text)))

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


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a surrel.Problem, not {type(problem).__name__}.")
    return problem


def _response_formulas(texts: Mapping[object, object], known: Sequence[str]) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for name, text in texts.items():
        with within(f"limit_state.outputs.{str(name)[:60]}"):
            check_response_name(name, [*known, *formulas])
            if not isinstance(text, str):
                raise InputError('it must be a formula in quotes, such as "R - S".')
            formulas[canonical_name(str(name))] = Formula(text, known)
    return formulas

"""A reliability problem: random inputs, and a limit state that fails at g <= 0."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from surrel.errors import InputError
from surrel.evaluation.models import FormulaModel, FunctionModel, Model
from surrel.evaluation.system import Modes, System
from surrel.formula.parser import Formula, names_in
from surrel.formula.tokens import canonical_name
from surrel.variables.inputs import Inputs

MAX_RESPONSES = 50


class Problem:
    """Random variables and a limit state g, where failure is g <= 0.

    `variables` maps names to distributions (ours or scipy.stats'), or to plain numbers.
    `limit_state` is a formula, or a function that takes the variables and constants as keywords:
    one point a call, or a 1-D array for each variable if `vectorized`.
    For a system, `limit_state` is a formula such as "min(0.02 - tip, fy - stress)", and `responses`
    gives its other names: a function that returns them in a dict, or a dict of formulas.
    `correlation` maps pairs of names to the Pearson correlation of the physical variables.

    A problem keeps nothing from a run, so it can be run any number of times.
    """

    def __init__(
        self,
        variables: Mapping[str, object],
        limit_state: str | Callable[..., object],
        *,
        constants: Mapping[str, float] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        vectorized: bool = False,
        responses: Callable[..., object] | Mapping[str, str] | None = None,
    ) -> None:
        constants, correlation = constants or {}, correlation or {}
        for field, given in (
            ("variables", variables),
            ("constants", constants),
            ("correlation", correlation),
        ):
            if not isinstance(given, Mapping):
                raise InputError(f"{field} must be a dict, not {type(given).__name__}.")
        self._inputs = Inputs(variables, constants, correlation)
        names, fixed = self._inputs.names, self._inputs.constants
        if not (isinstance(limit_state, str) or callable(limit_state)):
            raise InputError("limit_state must be a formula or a function.")
        self._model: Model
        self._modes: Modes | None = None
        if responses is not None:
            self._model = self._modes = self._system(limit_state, responses, bool(vectorized))
        elif isinstance(limit_state, str):
            with _field("limit_state.formula"):
                formula = Formula(limit_state, [*names, *fixed])
            self._model = FormulaModel({"g": formula}, names, fixed)
            modes = Modes(limit_state, names, fixed)
            self._modes = modes if len(modes.modes) > 1 else None
        else:
            with _field("limit_state"):
                self._model = FunctionModel(limit_state, names, fixed, bool(vectorized))

    def _system(self, text: object, responses: object, vectorized: bool) -> System:
        names, fixed = self._inputs.names, self._inputs.constants
        if not isinstance(text, str):
            raise InputError('with responses, limit_state must be a formula such as "min(a, b)".')
        if not (callable(responses) or isinstance(responses, Mapping)):
            raise InputError("responses must be a function, or a dict of formulas.")
        known = [*names, *fixed]
        formulas = _response_formulas(responses, known) if isinstance(responses, Mapping) else {}
        with _field("limit_state.formula"):
            taken = set(map(canonical_name, known))
            used = [name for name in names_in(text) if name not in taken]
            Formula(text, [*known, *(used if callable(responses) else formulas)])
            if not 1 <= len(used) <= MAX_RESPONSES:
                raise InputError(
                    f"it names {len(used)} responses of the model, and must name 1 to "
                    f"{MAX_RESPONSES}. If the model returns g itself, remove the formula."
                )
        with _field("limit_state"):
            model: Model = (
                FunctionModel(responses, names, fixed, vectorized, used)
                if callable(responses)
                else FormulaModel({name: formulas[name] for name in used}, names, fixed)
            )
        return System(model, text, names, fixed)


def _response_formulas(texts: Mapping[object, object], known: Sequence[str]) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    taken = set(map(canonical_name, known))
    for name, text in texts.items():
        with _field(f"limit_state.outputs.{str(name)[:60]}"):
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError("use letters, digits and _ in a name, and no digit first.")
            if canonical_name(name) in taken | formulas.keys():
                raise InputError("this name is used twice. Rename one.")
            if not isinstance(text, str):
                raise InputError('it must be a formula in quotes, such as "R - S".')
            formulas[canonical_name(name)] = Formula(text, known)
    return formulas


@contextmanager
def _field(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None

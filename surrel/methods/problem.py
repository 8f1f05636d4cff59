"""A reliability problem: random inputs, and a limit state that fails at g <= 0."""

from collections.abc import Callable, Mapping

from surrel.errors import InputError
from surrel.evaluation.models import FormulaModel, FunctionModel, Model
from surrel.variables.inputs import Inputs


class Problem:
    """Random variables and a limit state g, where failure is g <= 0.

    `variables` maps names to distributions (ours or scipy.stats'), or to plain numbers.
    `limit_state` is a formula, or a function that takes the variables and constants as keywords:
    one point a call, or a 1-D array for each variable if `vectorized`.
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
        try:
            if isinstance(limit_state, str):
                self._model = FormulaModel(limit_state, names, fixed)
            else:
                self._model = FunctionModel(limit_state, names, fixed, bool(vectorized))
        except InputError as error:
            field = "limit_state.formula" if isinstance(limit_state, str) else "limit_state"
            raise InputError(f"{field}: {error}") from None

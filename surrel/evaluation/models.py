"""What can stand behind the evaluator: a formula, or a scalar or vectorised Python function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from surrel._arrays import Floats
from surrel.errors import InputError, ModelError, suggestion
from surrel.formula.parser import Formula


class RunFailed(Exception):
    """The model gave no value for a batch. The analysis goes on."""


class Model(Protocol):
    outputs: tuple[str, ...]
    vectorized: bool

    def run(self, x: Floats) -> Floats:
        """Values (n, outputs) at the points x (n, d). n is 1 unless the model is vectorised."""


class FormulaModel:
    outputs: tuple[str, ...] = ("g",)
    vectorized = True

    def __init__(self, text: str, names: Sequence[str], constants: Mapping[str, float]) -> None:
        self._formula = Formula(text, [*names, *constants])
        self._names = names
        self._constants = {name: float(value) for name, value in constants.items()}

    def run(self, x: Floats) -> Floats:
        values = self._formula({**self._constants, **dict(zip(self._names, x.T, strict=True))})
        return np.broadcast_to(values, len(x))[:, None]


class FunctionModel:
    outputs: tuple[str, ...] = ("g",)

    def __init__(
        self,
        function: Callable[..., object],
        names: Sequence[str],
        constants: Mapping[str, float],
        vectorized: bool,
    ) -> None:
        _check_signature(function, [*names, *constants])
        self._function, self._names, self._constants = function, names, constants
        self.vectorized = vectorized

    def run(self, x: Floats) -> Floats:
        # Copies, so that a function that changes its arguments cannot change our points.
        columns = x.T.copy() if self.vectorized else x[0].tolist()
        try:
            returned = self._function(
                **dict(zip(self._names, columns, strict=True)), **self._constants
            )
        except (Exception, SystemExit) as error:
            raise RunFailed(_describe(error)) from error
        return self._as_values(returned, len(x))

    def _as_values(self, returned: Any, rows: int) -> Floats:
        if returned is None:
            raise RunFailed("it returned None")
        try:
            values = np.asanyarray(returned)
            if values.dtype == object:
                values = values.astype(float)
        except (TypeError, ValueError):
            values = np.array("")
        if values.dtype.kind not in "iufc":
            raise ModelError(
                f"The limit state returned {repr(returned)[:60]}. It must return the number g, "
                "where g <= 0 is failure."
            )
        if values.shape not in ((rows,), (rows, 1)) and not (rows == 1 and values.shape == ()):
            wanted = "one value for each point" if self.vectorized else "one number"
            raise ModelError(
                f"The limit state returned shape {values.shape} for {rows} point(s). It must "
                f"return {wanted}; combine several failure modes with min or max."
            )
        if values.dtype.kind == "c":
            values = np.where(values.imag == 0.0, values.real, np.nan)
        return np.ma.filled(values.astype(float), np.nan).reshape(rows, 1)


def _describe(error: BaseException) -> str:
    trace = error.__traceback__
    inner = trace.tb_next if trace else None
    place = f" (in {inner.tb_frame.f_code.co_name}, line {inner.tb_lineno})" if inner else ""
    return f"{type(error).__name__}: {str(error)[:300]}{place}"


def _check_signature(function: Callable[..., object], names: Sequence[str]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not reveal one
        return
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        unknown = [name for name in names if name not in signature.parameters]
        unfilled = [name for name in signature.parameters if name not in names]
        hint = (
            f" For '{unknown[0]}': {suggestion(unknown[0], unfilled)}"
            if unknown and unfilled
            else ""
        )
        raise InputError(
            f"the function must take every variable and constant as a keyword "
            f"({', '.join(names[:20])}), and need no others: {error}.{hint}"
        ) from None

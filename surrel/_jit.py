"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets them vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_SHARED = Path(__file__), Path(__file__).with_name("_chance.py")


class Compiler:
    """Compiles a function that allocates nothing, releases the GIL and is cached on disk.

    `sources` are the other files whose kernels it may call.
    """

    def __init__(self, *sources: Path) -> None:
        code = b"".join(file.read_bytes() for file in (*_SHARED, *sources))
        self._fingerprint = hashlib.sha256(code).hexdigest()[:8]

    def __call__(self, function: Function) -> Function:
        # Numba's cache misses a change to a callee in another file, so the name carries them all.
        function.__qualname__ += f"_{self._fingerprint}"
        # Without the runtime there is no reference counting, which would outweigh short loops.
        options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}
        try:
            compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no writable cache folder
            compiled = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            _compile_once_for_all_literals(compiled)
        return cast(Function, compiled)


def _compile_once_for_all_literals(dispatcher: Any) -> None:
    """Numba would otherwise compile a kernel again for each integer constant passed to it."""
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: specialise(
        tuple(numba.types.unliteral(arg) for arg in args), keywords
    )

"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

KERNEL_MODULES = (
    "jit", "nodes", "state", "chance", "elementary", "evaluate", "bounds", "trees", "pool",
    "least_squares", "tuning", "variation", "growth", "kinks", "guided", "breeding", "selection",
    "evolution",
)  # fmt: skip

# Reordering sums lets them vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def _fingerprint() -> str:
    folder = Path(__file__).parent
    sources = b"".join((folder / f"{name}.py").read_bytes() for name in KERNEL_MODULES)
    return hashlib.sha256(sources).hexdigest()[:8]


_FINGERPRINT = _fingerprint()


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, releases the GIL and is cached on disk."""
    # Numba's cache misses a change to a callee in another file, so the name carries all sources.
    function.__qualname__ += f"_{_FINGERPRINT}"
    # Without the runtime there is no reference counting, which would outweigh these short loops.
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

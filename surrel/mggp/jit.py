"""The modules whose kernels call each other, and so are compiled again together."""

from pathlib import Path

from surrel._jit import Compiler

KERNEL_MODULES = (
    "nodes", "state", "elementary", "evaluate", "bounds", "trees", "pool", "least_squares",
    "tuning", "variation", "growth", "kinks", "guided", "breeding", "selection", "evolution",
)  # fmt: skip

kernel = Compiler(*(Path(__file__).with_name(f"{name}.py") for name in KERNEL_MODULES))

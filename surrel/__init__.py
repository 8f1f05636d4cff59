"""Failure probabilities of expensive models from a few dozen runs.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from surrel.errors import InputError, ModelError, SurrelError
    from surrel.evaluation.outside import Command, External
    from surrel.methods.comparison import Comparison, Trial, compare
    from surrel.methods.exchange import Request, ask, tell
    from surrel.methods.problem import Problem
    from surrel.methods.result import Result, Step
    from surrel.methods.runner import run
    from surrel.mggp.regressor import MGGPRegressor
    from surrel.study.loader import Study, load_study
    from surrel.systems.design import Design
    from surrel.systems.minimize import minimize
    from surrel.systems.optimize import optimize
    from surrel.systems.optimum import Optimum
    from surrel.systems.plant import Plant
    from surrel.systems.redundancy import Redundancy
    from surrel.systems.simulation import Simulation, simulate
    from surrel.variables.distribution import Distribution
    from surrel.variables.families import (
        beta,
        exponential,
        gamma,
        gumbel,
        lognormal,
        normal,
        uniform,
        weibull,
    )
    from surrel.variables.foreign import truncated

__version__ = "0.1.0"

__all__ = [
    "Command",
    "Comparison",
    "Design",
    "Distribution",
    "External",
    "InputError",
    "MGGPRegressor",
    "ModelError",
    "Optimum",
    "Plant",
    "Problem",
    "Redundancy",
    "Request",
    "Result",
    "Simulation",
    "Step",
    "Study",
    "SurrelError",
    "Trial",
    "ask",
    "beta",
    "compare",
    "exponential",
    "gamma",
    "gumbel",
    "load_study",
    "lognormal",
    "minimize",
    "normal",
    "optimize",
    "run",
    "simulate",
    "tell",
    "truncated",
    "uniform",
    "weibull",
]  # fmt: skip

# Each name is imported at its first use, so that `surrel --help` need not wait for numba.
_HOMES = {
    "errors": ("InputError", "ModelError", "SurrelError"),
    "evaluation.outside": ("Command", "External"),
    "methods.exchange": ("Request", "ask", "tell"),
    "methods.comparison": ("Comparison", "Trial", "compare"),
    "methods.problem": ("Problem",),
    "methods.result": ("Result", "Step"),
    "methods.runner": ("run",),
    "mggp.regressor": ("MGGPRegressor",),
    "study.loader": ("Study", "load_study"),
    "systems.design": ("Design",),
    "systems.minimize": ("minimize",),
    "systems.optimize": ("optimize",),
    "systems.optimum": ("Optimum",),
    "systems.plant": ("Plant",),
    "systems.redundancy": ("Redundancy",),
    "systems.simulation": ("Simulation", "simulate"),
    "variables.distribution": ("Distribution",),
    "variables.families": (
        "beta", "exponential", "gamma", "gumbel", "lognormal", "normal", "uniform", "weibull",
    ),
    "variables.foreign": ("truncated",),
}  # fmt: skip


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"surrel.{module}"), name)
    raise AttributeError(f"module 'surrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

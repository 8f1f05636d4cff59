"""Failure probabilities of expensive models from a few dozen runs.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from surrel._version import __version__ as __version__

if TYPE_CHECKING:
    from surrel.errors import InputError, ModelError, SurrelError
    from surrel.evaluation.outside import Command, External
    from surrel.methods.comparison import Comparison, Trial, compare
    from surrel.methods.exchange import Request, ask, tell
    from surrel.methods.problem import Problem
    from surrel.methods.result import Result, Step
    from surrel.methods.runner import run
    from surrel.methods.table_fit import Fit, fit
    from surrel.methods.what_if import Sweep, sweep
    from surrel.mggp.regressor import MGGPRegressor
    from surrel.report.exports import export
    from surrel.report.page import write_report
    from surrel.report.plots.designs import plot_availability, plot_costs, plot_progress
    from surrel.report.plots.estimates import plot_convergence, plot_fragility, plot_importance
    from surrel.report.plots.learning import plot_front, plot_predictions
    from surrel.report.plots.limit_state import plot_limit_state
    from surrel.study.loader import Study, load_study
    from surrel.study.surrogate_file import load_surrogate
    from surrel.surrogates.portable import Surrogate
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

__all__ = [
    "Command",
    "Comparison",
    "Design",
    "Distribution",
    "External",
    "Fit",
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
    "Surrogate",
    "Sweep",
    "Trial",
    "ask",
    "beta",
    "compare",
    "exponential",
    "export",
    "fit",
    "gamma",
    "gumbel",
    "load_study",
    "load_surrogate",
    "lognormal",
    "minimize",
    "normal",
    "optimize",
    "plot_availability",
    "plot_convergence",
    "plot_costs",
    "plot_fragility",
    "plot_front",
    "plot_importance",
    "plot_limit_state",
    "plot_predictions",
    "plot_progress",
    "run",
    "simulate",
    "sweep",
    "tell",
    "truncated",
    "uniform",
    "weibull",
    "write_report",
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
    "methods.table_fit": ("Fit", "fit"),
    "methods.what_if": ("Sweep", "sweep"),
    "surrogates.portable": ("Surrogate",),
    "study.surrogate_file": ("load_surrogate",),
    "report.exports": ("export",),
    "report.page": ("write_report",),
    "report.plots.estimates": ("plot_convergence", "plot_fragility", "plot_importance"),
    "report.plots.learning": ("plot_front", "plot_predictions"),
    "report.plots.limit_state": ("plot_limit_state",),
    "report.plots.designs": ("plot_availability", "plot_costs", "plot_progress"),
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

"""The methods on offer. A new surrogate is one file in `surrel.surrogates`, and one line here.

Modules are named as text, so that checking a method's name loads neither numba nor scikit-learn.
"""

from typing import NamedTuple


class Method(NamedTuple):
    module: str  # in surrel.reliability; its `analyse(task)` yields a result for each step
    default_calls: int
    most_variables: int | None = None
    learner: str = ""  # in surrel.surrogates, as "module:factory"; the factory takes a `Setup`
    learning_function: str = "balanced"
    advice: str = ""  # for a surrogate of limited form, whose learning can stall
    options: tuple[str, ...] = ()  # those that only some surrogates take
    spread_share: float = 1.0  # of its members' spread, which counts in the interval
    stacks: bool = False  # envelopes and a network join its learner

    @property
    def learns(self) -> bool:
        return bool(self.learner)


def _surrogate(
    learner: str, choice: str = "balanced", advice: str = "", options: tuple[str, ...] = ()
) -> Method:
    # U and EFF need members at one standard deviation everywhere, whose errors never cancel.
    spread_share = 1.0 if choice == "balanced" else 0.57
    return Method("active_learning.loop", 200, 300, learner, choice, advice, options, spread_share)


def _stalled(surrogate: str, remedy: str = "Use the method 'mggp'.") -> str:
    return f"{surrogate} has stalled: more runs no longer make its predictions better. {remedy}"


_MGGP_ADVICE = _stalled(
    "MGGP",
    "If g is the least of several responses or members, return each of them instead. If the model "
    "is noisy, raise tolerance, or set until = 'verdict'.",
)
_GENES = ("max_genes",)
_PUBLISHED = (*_GENES, "initial", "initial_sampler", "epsilon")
_MGGP = _surrogate("default:learner", options=_GENES)._replace(stacks=True)
REGRESSOR = _surrogate("estimator:learner")
SEARCHING = Method("design_point_methods", 1_000_000, 200)
METHODS = {
    "mggp": _MGGP._replace(advice=_MGGP_ADVICE),
    "mggp-kriging": _MGGP,
    "mggp-2019": Method("active_learning.mggp_2019", 200, 100, options=_PUBLISHED),
    "kriging": _surrogate("kriging.learner:learner", "lowest_u"),
    "kriging-eff": _surrogate("kriging.learner:learner", "highest_eff"),
    "ak-mcs": Method("active_learning.ak_mcs", 200, 100),
    "pce": _surrogate("pce:SparseChaos", advice=_stalled("The expansion")),
    "pc-kriging": _surrogate("pc_kriging:ChaosKriging", "lowest_u"),
    "svm": _surrogate("support_vectors:regressor"),
    "svm-classifier": _surrogate("support_vectors:classifier"),
    "gplearn": _surrogate("single_tree:learner", advice=_stalled("gplearn")),
    "quadratic": _surrogate("quadratic:learner", advice=_stalled("The quadratic")),
    "monte-carlo": Method("simulation.monte_carlo", 10_000_000),
    "subset": Method("simulation.subset", 10_000_000),
    **dict.fromkeys(("form", "sorm", "line-sampling", "ispml", "isf", "crowding"), SEARCHING),
}

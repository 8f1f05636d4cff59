"""The methods on offer and the settings of a run. Light enough to check before anything loads."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from surrel._checks import finite_number, whole_number
from surrel.errors import InputError, suggestion


class Method(NamedTuple):
    module: str  # in this package; its `analyse(task)` yields findings
    default_calls: int
    most_variables: int | None = None


LEARNING = Method("recipes", 200, 100)
METHODS = {
    "mggp": LEARNING,
    "mggp-kriging": LEARNING,
    "mggp-2019": Method("published", 200, 100),
    "kriging": LEARNING,
    "kriging-eff": LEARNING,
    "svm": LEARNING,
    "svm-classifier": LEARNING,
    "gplearn": LEARNING,
    "quadratic": LEARNING,
    "monte-carlo": Method("monte_carlo", 10_000_000),
    "subset": Method("subset", 10_000_000),
}
DEFAULT_METHOD = "mggp"
DEFAULT_SEED = 0
DEFAULT_TOLERANCE = 0.05
MOST_CHECKS, MOST_GENES = 100_000, 200


@dataclass(frozen=True)
class Options:
    method: Any  # a name in METHODS, or a scikit-learn regressor
    seed: int
    max_calls: int | None
    tolerance: float
    verify: int
    max_genes: int | None

    @property
    def name(self) -> str:
        return self.method if isinstance(self.method, str) else type(self.method).__name__

    @property
    def kind(self) -> Method:
        return METHODS[self.method] if isinstance(self.method, str) else LEARNING

    @property
    def budget(self) -> int:
        return self.max_calls or self.kind.default_calls + self.verify * (self.kind is LEARNING)


def checked_options(
    method: object = DEFAULT_METHOD,
    seed: object = DEFAULT_SEED,
    max_calls: object = None,
    tolerance: object = DEFAULT_TOLERANCE,
    verify: object = 0,
    max_genes: object = None,
) -> Options:
    share = finite_number("tolerance", tolerance)
    if not 0.0 < share < 1.0:
        raise InputError(f"tolerance must lie between 0 and 1, not {share:g}. For 5%, give 0.05.")
    options = Options(
        method=_checked_method(method),
        seed=whole_number("seed", seed, 0),
        max_calls=None if max_calls is None else whole_number("max_calls", max_calls, 1),
        tolerance=share,
        verify=whole_number("verify", verify, 0, MOST_CHECKS),
        max_genes=None
        if max_genes is None
        else whole_number("max_genes", max_genes, 1, MOST_GENES),
    )
    if options.kind is LEARNING and options.verify >= options.budget:
        raise InputError(
            f"verify ({options.verify}) counts towards max_calls ({options.budget}), and leaves "
            "no run to learn from. Raise max_calls."
        )
    return options


def _checked_method(method: object) -> object:
    if hasattr(method, "fit") and hasattr(method, "predict"):
        return method
    name = str(method).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in METHODS:
        raise InputError(f"method '{str(method)[:60]}' is unknown. {suggestion(name, METHODS)}")
    return name

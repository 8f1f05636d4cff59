"""The methods on offer and the settings of a run. Light enough to check before anything loads."""

from dataclasses import dataclass
from typing import NamedTuple

from surrel._checks import finite_number, whole_number
from surrel.errors import InputError, suggestion


class Method(NamedTuple):
    module: str  # in this package; its `analyse(task)` yields findings
    default_calls: int
    most_variables: int | None = None


METHODS = {
    "mggp": Method("learning", 200, 100),
    "mggp-2019": Method("published", 200, 100),
    "monte-carlo": Method("monte_carlo", 10_000_000),
    "subset": Method("subset", 10_000_000),
}
DEFAULT_METHOD = "mggp"
DEFAULT_SEED = 0
DEFAULT_TOLERANCE = 0.05


@dataclass(frozen=True)
class Options:
    method: str
    seed: int
    max_calls: int | None
    tolerance: float


def checked_options(
    method: object = DEFAULT_METHOD,
    seed: object = DEFAULT_SEED,
    max_calls: object = None,
    tolerance: object = DEFAULT_TOLERANCE,
) -> Options:
    name = str(method).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in METHODS:
        raise InputError(f"method '{str(method)[:60]}' is unknown. {suggestion(name, METHODS)}")
    share = finite_number("tolerance", tolerance)
    if not 0.0 < share < 1.0:
        raise InputError(f"tolerance must lie between 0 and 1, not {share:g}. For 5%, give 0.05.")
    budget = None if max_calls is None else whole_number("max_calls", max_calls, 1)
    return Options(name, whole_number("seed", seed, 0), budget, share)

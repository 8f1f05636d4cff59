"""One attempt to run a model, in a form that can travel between processes."""

import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.models.arrays import Arrays, columns_and_arrays
from surrel.models.file_access import Access, recorded
from surrel.models.protocol import COLLAPSED, Model, RunFailed

NOT_FINITE = "it gave NaN, infinity or a complex number"
_ARRAY_GAP = "the response '{}' has NaN or infinity at element {}"


@dataclass(frozen=True, eq=False, slots=True)
class Outcome:
    """A run has a value, has collapsed, or has no result. The last two have a `cause`."""

    values: Floats  # (n, outputs); an array response has its length here
    cause: str | None = None
    seconds: float = 0.0
    reused: bool = False
    files: Mapping[str, bytes] = field(default_factory=dict)  # of a failed run on another machine
    printed: str = ""  # by an outside program
    warnings: tuple[str, ...] = ()  # sentences about this run, for the result
    interrupted: bool = False  # ended from outside, so a later analysis runs the point again
    accesses: Collection[Access] = ()  # the files that a Python function opened
    arrays: Arrays = field(default_factory=dict)

    @property
    def collapsed(self) -> bool:
        return bool(self.cause and self.cause.startswith(COLLAPSED))

    def cause_in(self, row: int) -> str | None:
        """Why one point of the batch has no value."""
        if self.cause or np.isfinite(self.values[row]).all():
            return self.cause
        for name, array in self.arrays.items():
            if not (finite := np.isfinite(array[row])).all():
                return _ARRAY_GAP.format(name, finite.argmin())
        return NOT_FINITE

    def row(self, i: int) -> "Outcome":
        arrays = {name: array[i : i + 1] for name, array in self.arrays.items()}
        return replace(self, values=self.values[i : i + 1], cause=self.cause_in(i), arrays=arrays)


def outcome_of(responses: Mapping[str, Floats]) -> Outcome:
    """Each response has a row for each point and a column for each element."""
    values, arrays = columns_and_arrays(responses)
    outcome = Outcome(values, arrays=arrays)
    return outcome.row(0) if len(values) == 1 and not np.isfinite(values).all() else outcome


def failure(model: Model, rows: int, cause: str, seconds: float = 0.0) -> Outcome:
    return Outcome(np.full((rows, len(model.outputs)), np.nan), cause, seconds)


def attempt(model: Model, x: Floats) -> Outcome:
    if not getattr(model, "traced", False):
        return _attempt(model, x)
    with recorded() as accesses:
        outcome = _attempt(model, x)
    return replace(outcome, accesses=accesses)


def _attempt(model: Model, x: Floats) -> Outcome:
    if detailed := getattr(model, "attempt", None):  # a command also reports what it printed
        return detailed(x)
    start, named = time.perf_counter(), getattr(model, "named_responses", None)
    try:
        values, arrays = columns_and_arrays(named(x)) if named else (model.run(x), {})
    except RunFailed as failed:
        outcome = failure(model, len(x), str(failed), time.perf_counter() - start)
        return replace(outcome, files=failed.files)
    outcome = Outcome(values, seconds=time.perf_counter() - start, arrays=arrays)
    return outcome.row(0) if len(x) == 1 and not np.isfinite(values).all() else outcome

"""Rows of inputs in, rows of values out. Every method calls its model through here."""

import time
from collections.abc import Callable

import numpy as np

from surrel._arrays import Floats
from surrel.errors import ModelError
from surrel.evaluation.models import Model, RunFailed

# A batch this large is a sample from a cheap model, and looking it up would cost more than it.
_LARGEST_CACHED_BATCH = 64
_CACHE_ENTRIES = 200_000
# A model that gives nothing in this many first runs is taken to be broken.
_HOPELESS_RUNS = 8


class BudgetSpent(Exception):
    """A batch needs more calls than are left. None of it was run."""


class PaidRuns(dict[bytes, tuple[Floats, str]]):
    """Values by the bytes of their point, each with the cause to give if it is a failed run."""


class Evaluator:
    """Counts, limits and caches the calls of one analysis. A failed run is a row of NaN.

    `on_run` hears of each batch as the model finishes it, with its points and values.
    `paid` holds runs of this model by other analyses, and gains this one's. A point found there
    counts as a call like any other, so that the result does not depend on who paid first.
    """

    def __init__(
        self,
        model: Model,
        budget: int,
        on_run: Callable[[Floats, Floats], None] | None = None,
        paid: PaidRuns | None = None,
    ) -> None:
        self._model, self._on_run, self._paid = model, on_run, paid
        self._cache: dict[bytes, Floats] = {}
        self.outputs, self.budget = model.outputs, budget
        self.model_seconds = 0.0
        self.calls = 0
        self.reused = 0
        self.failed_calls = 0
        self.first_failure: str | None = None

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def __call__(self, x: Floats) -> Floats:
        """Values (n, outputs) at the points x (n, d)."""
        if self._model.vectorized and len(x) > _LARGEST_CACHED_BATCH:
            return self._run_all(x)
        keys = [row.tobytes() for row in x + 0.0]  # adding zero makes -0.0 and 0.0 one key
        new = {key: i for i, key in enumerate(keys) if key not in self._cache}
        fresh = dict(zip(new, self._run_all(x[list(new.values())]), strict=True))
        values = [fresh[key] if key in fresh else self._cache[key] for key in keys]
        if len(self._cache) < _CACHE_ENTRIES:
            self._cache.update(fresh)
        return np.array(values).reshape(len(x), len(self.outputs))

    def _run_all(self, x: Floats) -> Floats:
        if len(x) > self.remaining:
            raise BudgetSpent
        values = np.empty((len(x), len(self.outputs)))
        step = max(len(x), 1) if self._model.vectorized else 1
        for start in range(0, len(x), step):
            values[start : start + step] = self._run(x[start : start + step])
        return values

    def _run(self, x: Floats) -> Floats:
        self.calls += len(x)
        values, cause = self._recalled(x) if len(x) == 1 else self._attempt(x)
        if not np.isfinite(values).all():
            failed = ~np.isfinite(values).all(axis=1, keepdims=True)
            values = np.where(failed, np.nan, values)
            self.failed_calls += int(failed.sum())
            self.first_failure = self.first_failure or cause
            if self.failed_calls == self.calls >= min(_HOPELESS_RUNS, self.budget):
                raise ModelError(
                    f"The limit state gave no value in its first {self.calls} run(s): "
                    f"{self.first_failure}. Try it by hand at the mean values."
                )
        if self._on_run:
            self._on_run(x, values)
        return values

    def _recalled(self, x: Floats) -> tuple[Floats, str]:
        key = (x + 0.0).tobytes()
        if self._paid is not None and key in self._paid:
            self.reused += 1
            return self._paid[key]
        outcome = self._attempt(x)
        if self._paid is not None and len(self._paid) < _CACHE_ENTRIES:
            self._paid[key] = outcome
        return outcome

    def _attempt(self, x: Floats) -> tuple[Floats, str]:
        start = time.perf_counter()
        try:
            return self._model.run(x), "it gave NaN, infinity or a complex number"
        except RunFailed as failure:
            return np.full((len(x), len(self.outputs)), np.nan), str(failure)
        finally:
            self.model_seconds += time.perf_counter() - start

    def has_run(self, key: bytes) -> bool:
        return key in self._cache

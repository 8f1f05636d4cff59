"""Rows of inputs in, rows of values out. Every method calls its model through here."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.errors import ModelError
from surrel.evaluation.archive import Archive
from surrel.evaluation.dispatcher import LARGEST_LOOKUP, Dispatcher, key_of
from surrel.models.outcome import NOT_FINITE, Outcome
from surrel.models.protocol import Model
from surrel.models.system import System

_CACHE_ENTRIES, _MOST_WARNINGS = 200_000, 5
# A model that gives nothing in this many first runs is taken to be broken.
HOPELESS_RUNS = 8
_RUNS_FOR_SCALE = 12
_NUMBERS_AT_ONCE = 10_000_000  # of an array response


class Batch(NamedTuple):
    values: Floats  # (n, outputs); a collapsed run has a negative g, and NaN for its responses
    collapsed: Bools
    elements: dict[str, Ints]  # the one that governs each min or max of an array
    outcomes: list[Outcome]  # as the model gave them, if it was run point by point


class BudgetSpent(Exception):
    """A batch needs more calls than are left. None of it was run."""


class Evaluator:
    """Counts, limits and caches the calls of one analysis. A failed run is a row of NaN.

    `on_run` hears of each run or batch, with its points and values. A point that the `dispatcher`
    already knows counts as a call like any other, so that no result depends on who paid first.

    A stochastic model comes with an `archive`, and its repeats are pooled instead of cached. It
    gives means over replicates, and reads the first one's number and their count from two more
    columns of each point.
    """

    def __init__(
        self,
        model: Model,
        budget: int,
        on_run: Callable[[Floats, Floats], None] | None = None,
        dispatcher: Dispatcher | None = None,
        on_failure: str = "unknown",
        patience: int = HOPELESS_RUNS,
        archive: Archive | None = None,
    ) -> None:
        self._archive = archive
        self._model, self._on_run, self._on_failure = model, on_run, on_failure
        self._dispatcher, self._patience = dispatcher or Dispatcher(source_of(model)), patience
        self._sizes: list[float] = []
        self._lengths: dict[str, int] = {}  # of each response, once one has been an array
        self.cache: dict[bytes, Floats] = {}
        self.outputs, self.budget = model.outputs, budget
        self.calls = self.reused = self.failed_calls = self.collapsed_calls = self.replicates = 0
        self.first_failure: str | None = None
        self._run_warnings = Counter[str]()

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def warnings(self) -> list[str]:
        """What the journal and the runs themselves have to say."""
        notes = self._dispatcher.store.notes() if self._dispatcher.store else []
        return notes + [
            f"In {count:,} of {self.calls:,} runs: {text}"
            for text, count in self._run_warnings.most_common(_MOST_WARNINGS)
        ]

    def __call__(self, x: Floats, singly: bool = False) -> Floats:
        """Values (n, outputs) at the points x (n, d).

        With `singly`, even a vectorised model gets one point at a time, so that a crash or Ctrl-C
        costs only that run.
        """
        if self._archive:
            return self._archive.pooled(x, self.replicated).reshape(len(x), len(self.outputs))
        if self._model.vectorized and len(x) > LARGEST_LOOKUP and not singly:
            return self._run_all(x, singly).values
        keys = [key_of(row) for row in x]
        new = {key: i for i, key in enumerate(keys) if key not in self.cache}
        fresh = dict(zip(new, self.batch(x[list(new.values())], singly).values, strict=True))
        values = [fresh[key] if key in fresh else self.cache[key] for key in keys]
        return np.array(values).reshape(len(x), len(self.outputs))

    def batch(self, x: Floats, singly: bool = False) -> Batch:
        """All that the runs at these new points return. With `singly`, that includes arrays."""
        batch = self._run_all(x, singly)
        is_sample = self._model.vectorized and len(x) > LARGEST_LOOKUP and not singly
        if len(self.cache) < _CACHE_ENTRIES and not is_sample:
            self.cache.update(zip(map(key_of, x), batch.values, strict=True))
        return batch

    def replicated(self, x: Floats, first: Floats, count: int) -> Floats:
        """A stochastic model's means over these replicates alone."""
        values = self._run_all(np.column_stack([x, first, np.full(len(x), count)]), False).values
        self.replicates += len(x) * count
        return values

    def _run_all(self, x: Floats, singly: bool) -> Batch:
        if len(x) > self.remaining:
            raise BudgetSpent
        batch = Batch(np.empty((len(x), len(self.outputs))), np.zeros(len(x), bool), {}, [])
        step = max(_NUMBERS_AT_ONCE // max(self._lengths.values(), default=1), LARGEST_LOOKUP)
        for start in range(0, len(x), step):
            self._fill(batch, x, np.arange(start, min(start + step, len(x))), singly)
        return batch

    def _fill(self, batch: Batch, x: Floats, wanted: Ints, singly: bool) -> None:
        attempts = 3 if self._on_failure == "retry" else 1
        is_whole = len(wanted) == len(x)
        for part, outcome in self._dispatcher.outcomes(
            x if is_whole else x[wanted], singly, attempts
        ):
            rows = part if is_whole else wanted[part]
            if len(outcome.values) > 1 and outcome.collapsed:  # it does not say which point did
                for half in np.array_split(wanted[part], 2):
                    self._fill(batch, x, half, singly)
                continue
            batch.values[rows], collapsed, elements = self._counted(x[rows], outcome)
            if collapsed is not None:
                batch.collapsed[rows] = collapsed
            for name, index in elements.items():
                batch.elements.setdefault(name, np.zeros(len(x), np.int64))[rows] = index
            if singly:
                batch.outcomes.append(outcome)

    def _counted(self, x: Floats, outcome: Outcome) -> tuple[Floats, Bools | None, dict[str, Ints]]:
        self.calls += len(x)
        self.reused += len(x) * outcome.reused
        if outcome.warnings:
            self._run_warnings.update(dict.fromkeys(outcome.warnings, len(x)))
        values, elements = self._outputs(x, outcome)
        if len(self._sizes) < _RUNS_FOR_SCALE:
            sizes = np.abs(values[np.isfinite(values[:, 0]), 0])
            self._sizes += sizes[: _RUNS_FOR_SCALE - len(self._sizes)].tolist()
        collapsed = None
        if not np.isfinite(values).all():
            missing = np.asarray(~np.isfinite(values).all(axis=1))
            values = np.where(missing[:, None], np.nan, values)
            if not outcome.collapsed:
                self._note_failures(missing, outcome)
            if outcome.collapsed or self._on_failure == "fail":
                # Samplers need only the sign of g. They get a negative one of the usual size.
                collapsed, self.collapsed_calls = missing, self.collapsed_calls + int(missing.sum())
                values[missing, 0] = -(float(np.median(self._sizes or [1.0])) or 1.0)
        if self._on_run:
            self._on_run(x, values)
        return values, collapsed, elements

    def _outputs(self, x: Floats, outcome: Outcome) -> tuple[Floats, dict[str, Ints]]:
        model = self._model
        if outcome.cause:
            return np.full((len(x), len(self.outputs)), np.nan), {}
        if outcome.arrays or self._lengths:
            self._check_lengths(outcome)
        if isinstance(model, System):
            values, elements = model.combine(x, outcome.values, outcome.arrays)
            values[~np.isfinite(outcome.values).all(axis=1) & bool(outcome.arrays)] = np.nan
            return values, elements
        for name in outcome.arrays:
            raise ModelError(
                f"The response '{name}' is an array, and one number is needed. In a limit state, "
                f'reduce it with a formula such as "1 - max({name}) / limit".'
            )
        return outcome.values, {}

    def _check_lengths(self, outcome: Outcome) -> None:
        had_values = self.calls - len(outcome.values) > self.failed_calls + self.collapsed_calls
        for name in source_of(self._model).outputs:
            length = outcome.arrays[name].shape[1] if name in outcome.arrays else 1
            if length != (usual := self._lengths.setdefault(name, 1 if had_values else length)):
                raise ModelError(
                    f"The response '{name}' has {length:,} element(s) in run {self.calls}, and had "
                    f"{usual:,} before. An array must keep its length. If the solver stopped "
                    "early, say so with fail_on or collapse_on, or raise surrel.Collapse."
                )

    def _note_failures(self, missing: Bools, outcome: Outcome) -> None:
        row = int(missing.argmax())
        run = self.calls - len(missing) + row + 1
        cause = f"in run {run}, {outcome.cause_in(row) or NOT_FINITE}"
        self.failed_calls += int(missing.sum())
        self.first_failure = self.first_failure or cause
        if self._on_failure == "stop":
            raise ModelError(f"A run gave no value, and on_failure is 'stop': {cause}")
        if self.failed_calls == self.calls >= min(self._patience, self.budget):
            raise ModelError(
                f"The model gave no value in its first {self.calls} run(s). Try one with "
                f"'surrel check'. The last time, {cause}"
            )


def source_of(model: Model) -> Model:
    """The part of a model that costs something to run."""
    return model.source if isinstance(model, System) else model

"""Sobol indices of g, on a surrogate that is fitted over the whole range of the variables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit
from threadpoolctl import threadpool_limits

from surrel._util.arrays import Field, Floats
from surrel._util.carrier import Carrier, carrying
from surrel._util.plain import plain
from surrel._util.text import aligned, html_table
from surrel._util.threads import checked_threads
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.resources import Folder, default_batch, open_dispatcher
from surrel.reliability.active_learning.fitting import Fitter
from surrel.reliability.active_learning.initial_design import run_first
from surrel.reliability.core.definition import Definition, check_plain
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import DEFAULT_METHOD, DEFAULT_SEED, checked_options
from surrel.reliability.core.problem import Problem, definition_of
from surrel.reliability.core.task import Stop, Task
from surrel.reliability.run import check_size
from surrel.reliability.surrogate_pf.training_runs import Runs, smooth_part
from surrel.surrogates.responses import Combined
from surrel.variables.inputs import Inputs

# The version of `Sobol.to_dict`, and so of sobol.json. Keys are only ever added within it.
FORMAT_VERSION = 1
DEFAULT_TOLERANCE = 0.02
_DEFAULT_CALLS, _CALLS_PER_VARIABLE = 400, 4
# Each batch adds this share of the runs, and tests the surrogate from before it.
_LEAST_BATCH, _GROWTH, _LEAST_TESTS = 8, 0.2, 16
_REPLICATES, _POINTS, _MOST_POINTS = 8, 2**10, 2**15
# A 95% bound on an index S is e^2 + this * e * sqrt(S (1 - S) / runs), for a relative error e.
_ERROR_FACTOR = 5.0
# More runs cannot help if, in so many fits in a row, sampling makes nearly all of the interval.
_ROUGH_FITS, _MOSTLY_SAMPLING = 3, 1.1
_HEAVY_TAILS = (
    "The variance of g could not be sampled to within the tolerance. Truncate the variables that "
    "have very heavy tails, or raise tolerance."
)
# The runs are not chosen one by one, and none counts more than another, whatever its g.
_SETTINGS = LoopSettings(design_base=5, design_per_variable=1.0, weight_scale=1e12)


@dataclass(frozen=True, kw_only=True)
class Sobol(Carrier):
    """Each variable's share in the variance of g: `first` alone, and `total` with interactions."""

    first: dict[str, float]
    total: dict[str, float]
    first_interval: dict[str, tuple[float, float]]  # 95%, covering surrogate and sampling error
    total_interval: dict[str, tuple[float, float]]
    mean: float
    std: float
    calls: int
    reused: int
    failed_calls: int
    converged: bool
    status: str
    warnings: tuple[str, ...]
    method: str
    seed: int
    tolerance: float

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid strict JSON."""
        return {"format_version": FORMAT_VERSION, **plain(self)}

    def __str__(self) -> str:
        effort = f"{self.calls:,} calls, {self.status} ({self.method}, seed {self.seed})"
        lines = [aligned(sobol_rows(self)), f"g has mean {self.mean:.5g} and std {self.std:.4g}"]
        return "\n".join([*lines, effort, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return html_table(sobol_rows(self)) + html_table(("Warning", w) for w in self.warnings)


def sobol_rows(indices: Sobol) -> list[tuple[str, str, str, str, str]]:
    span = "{:.3f} to {:.3f}".format
    return [("Variable", "First order", "95% interval", "Total", "95% interval")] + [
        (name, f"{indices.first[name]:.3f}", span(*indices.first_interval[name]),
         f"{total:.3f}", span(*indices.total_interval[name]))
        for name, total in indices.total.items()
    ]  # fmt: skip


class _Indices(NamedTuple):
    values: Floats  # (2, variables): first order, and total
    half_widths: Floats
    mean: float
    std: float


def sobol(
    problem: Problem,
    method: Any = DEFAULT_METHOD,
    *,
    seed: int = DEFAULT_SEED,
    max_calls: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    out: Folder | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Sobol:
    """The Sobol indices of g, for independent variables. A random field counts as one.

    It converges once each interval's half-width is within `tolerance`. `method` names a surrogate,
    and the other keywords are those of `run`.
    """
    options, stated = checked_options(method, seed, max_calls, tolerance), definition_of(problem)
    _check(stated, options.kind.learns, options.name)
    check_size(stated, options)
    inputs, threads, notes = stated.inputs, checked_threads(threads), stated.warnings()
    budget = options.max_calls or _DEFAULT_CALLS + _CALLS_PER_VARIABLE * inputs.dimension
    with open_dispatcher(stated, out, workers, scheduler) as dispatcher:
        options = options.with_batch(default_batch(dispatcher, workers))
        evaluator = Evaluator(stated.model, budget, dispatcher=dispatcher)
        rng = np.random.default_rng(options.seed)
        task = Task(inputs, evaluator, rng, options, threads, stated.modes, loop=_SETTINGS)
        task = replace(task, outside_model=stated.outside_model())
        found, stop, lost = _learn(task, progress or (lambda _: None))
        notes += evaluator.warnings()
    if stop == Stop.BUDGET:
        notes.insert(0, f"The budget of {budget:,} calls ran out first. Raise max_calls.")
    if stop == Stop.ROUGH:
        notes.insert(0, _HEAVY_TAILS)
    if not lost and (far := evaluator.failed_calls + evaluator.collapsed_calls):
        notes.append(f"{far:,} run(s) far out gave no value, and the surrogate extrapolates there.")
    if lost:
        notes.insert(
            0,
            f"g has no value in {lost:,} runs at ordinary values of the variables, so its variance "
            "is not defined. The indices are those of a surrogate that extrapolates there.",
        )
    names, ranked = list(inputs.variables), np.argsort(-found.values[1], kind="stable")
    values = np.clip(found.values, 0.0, 1.0).tolist()
    low, high = (np.clip(found.values + s * found.half_widths, 0, 1).tolist() for s in (-1, 1))
    result = Sobol(
        first={names[j]: values[0][j] for j in ranked},
        total={names[j]: values[1][j] for j in ranked},
        first_interval={names[j]: (low[0][j], high[0][j]) for j in ranked},
        total_interval={names[j]: (low[1][j], high[1][j]) for j in ranked},
        mean=found.mean,
        std=found.std,
        calls=evaluator.calls,
        reused=evaluator.reused,
        failed_calls=evaluator.failed_calls,
        converged=stop == Stop.CONVERGED,
        status=stop.value.replace("leave Pf", "leave the indices"),
        warnings=tuple(notes),
        method=options.name,
        seed=options.seed,
        tolerance=options.tolerance,
    )
    return carrying(result, stated)


def _check(problem: Definition, learns: bool, method: str) -> None:
    check_plain(problem)
    if not learns:
        raise InputError(f"method: Sobol indices need a surrogate such as 'mggp', not '{method}'.")
    if problem.saved:
        raise InputError(
            "limit_state: a saved surrogate holds only near g = 0, and Sobol indices need the "
            "whole range. Name the model itself."
        )
    inputs = problem.inputs
    if tied := [*(name for pair in inputs.dependence for name in pair), *inputs.conditional]:
        raise InputError(
            f"variables: Sobol indices need independent variables, and {tied[0]} depends on "
            "another. Use the importance factors of 'surrel run' instead."
        )


def _learn(task: Task, say: Callable[[str], None]) -> tuple[_Indices, Stop, int]:
    """The indices, why it stopped, and how many runs of the even design gave no value."""
    inputs, fitter, runs = task.inputs, Fitter(task), Runs(task)
    design = _normal_points(inputs.dimension, min(task.remaining, 2**14), task.rng)
    seed, misses, found, lost = int(task.rng.integers(2**63)), list[Floats](), None, 0
    rough_fits = 0
    run_first(task, runs)
    if len(runs) < 2:
        raise ModelError("Fewer than two runs gave a value. Raise max_calls, or check the model.")
    try:
        while True:
            with threadpool_limits(1, "blas"):
                fitted = smooth_part(fitter.fit(runs, None))
                g = fitted.unscaled if isinstance(fitted, Combined) else fitted.mean_prediction
                earlier, found = found, _estimate(g, inputs, seed, task.tolerance)
            sampling = float(found.half_widths.max())
            found = found._replace(half_widths=_widened(found, earlier, misses, len(runs)))
            widest = float(found.half_widths.max())
            say(f"call {task.evaluator.calls:,}: the indices are within {min(widest, 1.0):.3f}")
            if widest <= task.tolerance:
                return found, Stop.FAILED_RUNS if lost else Stop.CONVERGED, lost
            tested = sum(map(len, misses)) >= _LEAST_TESTS
            if tested and not np.ptp(runs.responses, axis=1).any() and task.system is None:
                raise ModelError(f"g is the same in all {len(runs)} runs. Check the model.")
            is_rough = task.tolerance < sampling and widest <= _MOSTLY_SAMPLING * sampling
            rough_fits = (rough_fits + 1) * (tested and is_rough)
            if rough_fits >= _ROUGH_FITS:
                return found, Stop.ROUGH, lost
            size = -(-max(_LEAST_BATCH, int(_GROWTH * len(runs))) // task.batch) * task.batch
            u, design = np.split(design, [min(size, task.remaining)])
            if not len(u):
                return found, Stop.BUDGET, lost
            x = inputs.to_physical(u)
            errors = (runs.add(u, x) - g(x))[~runs.latest_collapsed(len(u))]
            misses.append(errors[np.isfinite(errors)])
            lost += len(u) - len(misses[-1])
    except KeyboardInterrupt:
        if found is None:
            raise
        return found, Stop.INTERRUPTED, lost


def _widened(found: _Indices, earlier: _Indices | None, misses: list[Floats], runs: int) -> Floats:
    """The half-widths with the surrogate's error, from its misses on runs that it had not seen."""
    recent = np.concatenate(misses[::-1] or [np.zeros(0)])
    if earlier is None or len(recent) < _LEAST_TESTS or not found.std:
        return np.ones_like(found.values)
    error = math.sqrt(np.mean(recent[: max(_LEAST_TESTS, len(misses[-1]))] ** 2)) / found.std
    shares = np.clip(found.values, 0.0, 1.0)
    spread = np.sqrt((shares * (1.0 - shares) + error**2) / runs)
    bound = error**2 + _ERROR_FACTOR * error * spread
    return np.hypot(found.half_widths, np.maximum(bound, np.abs(found.values - earlier.values)))


def _normal_points(d: int, size: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # slow to import

    shares = qmc.Sobol(d, seed=rng).random_base2(math.ceil(math.log2(size)))
    return np.asarray(ndtri(np.clip(shares, 1e-12, 1.0 - 1e-12)))


def _estimate(g: Field, inputs: Inputs, seed: int, tolerance: float) -> _Indices:
    """The estimators of Saltelli et al. (2010) and Jansen (1999), on scrambled Sobol points."""
    groups = [np.isin(inputs.names, inputs.columns_of([name])) for name in inputs.variables]
    size, quantile = _POINTS, float(stdtrit(_REPLICATES - 1, 0.99))
    while True:
        rows, moments = [], []
        for rng in np.random.default_rng(seed).spawn(_REPLICATES):
            u = _normal_points(2 * inputs.dimension, size, rng)
            a, b = map(inputs.to_physical, np.hsplit(u, 2))
            at_a, at_b = g(a), g(b)
            mean, variance = np.mean([at_a, at_b]), np.var([at_a, at_b])
            changes = np.array([g(np.where(group, b, a)) - at_a for group in groups])
            sums = [changes @ (at_b - mean), 0.5 * np.sum(changes**2, axis=1)]
            rows.append(np.array(sums) / (size * variance or 1.0))
            moments.append((mean, variance))
        errors = quantile * np.std(rows, axis=0, ddof=1) / math.sqrt(_REPLICATES)
        if not errors.max() > 0.3 * tolerance or size >= _MOST_POINTS:
            mean, variance = np.mean(moments, axis=0)
            return _Indices(np.mean(rows, axis=0), errors, float(mean), math.sqrt(variance))
        size *= 4 if size < _MOST_POINTS // 2 else 2

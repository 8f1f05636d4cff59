"""Pf on a saved surrogate, with no run of the model: for a fit, a sweep, or another study."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from surrel.formula.modes import substitute
from surrel.formula.tokens import canonical_name
from surrel.reliability.core.evidence import Learning
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.saved import Saved
from surrel.reliability.core.task import StepResult, Stop, Task
from surrel.reliability.surrogate_pf.error_model import (
    LEAST_UNCERTAINTY,
    SAMPLING_SHARE,
    errors_of,
    interval,
)
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.extrapolation import Extrapolation, extrapolation_of
from surrel.reliability.surrogate_pf.jumps import uncertainty_between_runs
from surrel.reliability.surrogate_pf.sensitivity import explained
from surrel.surrogates.portable import basis_of

# Pf is an extrapolation once this share of it lies beyond the runs.
MOST_OUTSIDE = 0.2
# A saved formula has few rivals, so their spread counts for more than in the loop.
_SETTINGS = LoopSettings(bias_factor=1.2, spread_factor=2.0, most_dissent=math.inf)
_MORE_RUNS = "Add runs there: 'surrel run --table' starts from a table, and chooses them."


class SavedEstimate(NamedTuple):
    step_result: StepResult
    estimate: SurrogateEstimate
    outside: float  # the share of Pf that lies beyond the runs


def analyse(task: Task) -> Iterator[StepResult]:
    """Estimate Pf on the saved formula itself, since there is no model to learn from."""
    assert task.saved
    saved = task.saved
    result, estimate, _ = estimate_on_saved(saved, task.options.seed, task.tolerance, task.threads)
    texts = {canonical_name(name): learnt.formula for name, learnt in saved.responses.items()}
    texts |= {canonical_name(name): repr(float(v)) for name, v in saved.inputs.constants.items()}
    yield replace(
        explained(result, task, estimate),
        formula=lambda: substitute(substitute(saved.text, texts), texts),
        learnt=lambda: _learning(saved),
    )


def qualified(result: StepResult, task: Task) -> StepResult:
    """Add the surrogate's uncertainty to the result of a method that took it for the truth."""
    assert task.saved
    saved, _, outside = estimate_on_saved(
        task.saved, task.options.seed, task.tolerance, task.threads
    )
    if saved.pf and result.pf and not math.isnan(result.low):
        low, high = result.low * saved.low / saved.pf, min(result.high * saved.high / saved.pf, 1.0)
        result = replace(result, low=low, high=high)
    elif not saved.pf:
        result = replace(result, high=max(result.high, saved.high))
    stop = saved.stop if result.stop is Stop.CONVERGED else result.stop
    details = result.details | {"outside": outside}
    return replace(result, stop=stop, warnings=saved.warnings + result.warnings, details=details)


def estimate_on_saved(saved: Saved, seed: int, tolerance: float, threads: int) -> SavedEstimate:
    estimate = SurrogateEstimate(saved.fitted, saved.inputs, seed)
    if not estimate.has_surface:
        return SavedEstimate(_without_limit_state(saved, estimate.pf), estimate, 1.0)
    rng = np.random.default_rng([seed, 5])
    extrapolation = extrapolation_of(saved, estimate, rng)
    half_width = math.hypot(
        errors_of(estimate, extrapolation.error, extrapolation.runs_near, _SETTINGS).half_width,
        # The runs were not placed for this limit state, so their errors may raise Pf in full.
        0.5 * min(estimate.sensitivity * extrapolation.error, 2.0) ** 2,
        estimate.sensitivity * extrapolation.beyond,  # failure may begin right where the runs end
        uncertainty_between_runs(estimate, saved.standard_runs(), rng),
    )
    half_width = max(half_width, LEAST_UNCERTAINTY * tolerance)
    probability = estimate.precise(SAMPLING_SHARE * max(tolerance, min(half_width, 1.0)), threads)
    details = {"outside": extrapolation.outside}
    result = StepResult(probability.value, *interval(probability, half_width), details=details)
    stop, warnings = Stop.CONVERGED, []
    if extrapolation.outside > MOST_OUTSIDE:
        stop, warnings = Stop.OUTSIDE, [_outside(saved, extrapolation), *_strange_medians(saved)]
    elif not result.within(tolerance):
        stop = Stop.TOO_FEW
        warnings = [
            f"The formula is too uncertain near the limit state for a tolerance of "
            f"{100 * tolerance:g}%. {_MORE_RUNS}"
        ]
    if not basis_of(saved.surrogate).converged:
        stop = Stop.TOO_FEW if stop is Stop.CONVERGED else stop
        warnings.append("The analysis that made this surrogate did not converge. Read its result.")
    return SavedEstimate(
        replace(result, stop=stop, warnings=tuple(warnings)), estimate, extrapolation.outside
    )


def _outside(saved: Saved, extrapolation: Extrapolation) -> str:
    ranges = {**dict(zip(saved.names, saved.box.T.tolist(), strict=True))}
    ranges |= {n: [part.observed.min(), part.observed.max()] for n, part in saved.responses.items()}
    causes = ", ".join(
        "{} ({:.4g} to {:.4g})".format(n, *ranges[n]) for n in extrapolation.causes[:3]
    )
    return (
        f"Failure lies outside the data: {extrapolation.outside:.0%} of Pf comes from beyond the "
        "runs"
        f"{f', above all in {causes}' if causes else ''}. Pf is an extrapolation of the formula, "
        f"and can be far off. {_MORE_RUNS}"
    )


def _strange_medians(saved: Saved) -> list[str]:
    medians = saved.placed(saved.inputs.to_physical(np.zeros((1, saved.inputs.dimension))))[0]
    return [
        f"The median of {name} is {median:.4g}, but the runs have {low:.4g} to {high:.4g}. Check "
        "the units."
        for name, median, (low, high) in zip(saved.names, medians, saved.box.T, strict=True)
        if not low <= median <= high
    ]


def _without_limit_state(saved: Saved, pf: float) -> StepResult:
    """The result for a formula of one sign. The interval holds all that is outside its ranges."""
    inputs, unknown = saved.inputs, 0.0
    for name, (low, high) in zip(saved.names, saved.box.T, strict=True):
        if name in inputs.names:
            below, above = inputs.marginals[inputs.names.index(name)].to_standard([low, high])
            unknown += float(ndtr(below) + ndtr(-above))
        else:
            unknown += not low <= inputs.constants[name] <= high
    warning = (
        f"{'Safety' if pf else 'Failure'} lies outside the data, if anywhere: the formula "
        f"{'always' if pf else 'never'} fails, and says nothing of what is beyond the runs. Check "
        "that g <= 0 means failure."
    )
    low, high = max(pf - unknown, 0.0), min(pf + unknown, 1.0)
    return StepResult(pf, low, high, Stop.OUTSIDE, warnings=(warning, *_strange_medians(saved)))


def _learning(saved: Saved) -> Learning:
    x, system = saved.runs(), saved.fitted.balanced.system
    observed = {name: learnt.observed for name, learnt in saved.responses.items()}
    g = system.join(system.margins(x, np.array(list(observed.values()))))
    return Learning(
        x, g, observed, {name: learnt.unseen for name, learnt in saved.responses.items()}
    )

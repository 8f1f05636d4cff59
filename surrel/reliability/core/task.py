"""What every method is given, and what it reports."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from surrel._util.arrays import Field, Floats
from surrel._util.threads import Promise
from surrel.evaluation.evaluator import Evaluator
from surrel.models.system import Modes, System
from surrel.reliability.core.approximations import Approximations
from surrel.reliability.core.evidence import Learning
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import Options
from surrel.reliability.core.saved import Saved
from surrel.variables.inputs import Inputs

Z_95 = 1.959964
VERDICT_MARGIN = 1.5


class Stop(StrEnum):
    CONVERGED = "converged"
    BUDGET = "not converged: budget spent"
    STALLED = "not converged: stalled"
    INTERRUPTED = "not converged: interrupted"
    NO_FAILURE = "not converged: no failure found"
    ROUGH = "not converged: sampling error too large"
    FAILED_RUNS = "not converged: failed runs leave Pf open"
    UNEVEN = "not converged: weights cannot be trusted"
    NOT_SMOOTH = "not converged: limit state not smooth"
    UNCONFIRMED = "not converged: design points not confirmed"
    REFUTED = "not converged: verification disagrees"
    OUTSIDE = "not converged: failure lies outside the data"
    IMPOSSIBLE = "not converged: the evidence is impossible"
    TOO_FEW = "not converged: the data leave Pf open"


@dataclass(frozen=True, eq=False)
class Task:
    inputs: Inputs
    evaluator: Evaluator
    rng: np.random.Generator
    options: Options
    threads: int
    modes: Modes | None  # known for a system, and for a formula that joins several
    reserved: int = 0  # calls of the budget that the learning loop must leave
    paid: Floats = field(default_factory=lambda: np.empty(0))  # physical points to start from
    saved: Saved | None = None  # the model, if that is a saved surrogate
    loop: LoopSettings = field(default_factory=LoopSettings)
    approximations: Approximations = field(default_factory=Approximations)
    outside_model: frozenset[str] = frozenset()  # columns of x that only the formula of g uses

    @property
    def batch(self) -> int:
        return self.options.batch or 1

    @property
    def remaining(self) -> int:
        """The calls that are left for learning."""
        return max(self.evaluator.remaining - self.options.verify - self.reserved, 0)

    @property
    def system(self) -> Modes | None:
        """The modes, if they are combined from a model's named responses."""
        return self.modes if self.modes and self.modes.responses else None

    @property
    def has_arrays(self) -> bool:
        """Whether the limit state takes the min or max of one."""
        system = self.system
        return isinstance(system, System) and any(map(system.is_extreme, system.responses))

    @property
    def tolerance(self) -> float:
        return self.options.tolerance

    def sure_verdict(self, step_result: "StepResult") -> str | None:
        """With until = "verdict", the verdict that holds even for a wider interval.

        The interval is looked at after every step, so its 95% alone would let some through.
        """
        target = self.options.target_beta
        if self.options.until != "verdict" or target is None or math.isnan(step_result.low):
            return None
        pf = step_result.pf or 0.5 * step_result.high
        beta, least, most = -ndtri(
            np.clip([pf, step_result.high, step_result.low], 1e-300, 1 - 1e-16)
        )
        if beta + VERDICT_MARGIN * (least - beta) >= target:
            return "pass"
        return "fail" if beta + VERDICT_MARGIN * (most - beta) < target else None

    def limit_state(self, u: Floats, singly: bool = False) -> Floats:
        """The true g at points in standard normal space; NaN for a failed run."""
        return self.evaluator(self.inputs.to_physical(u), singly)[:, 0]


@dataclass(frozen=True)
class Sensitivities:
    """The fields of `Result` that say what drives failure."""

    importance: dict[str, float] = field(default_factory=dict)
    sensitivities: dict[str, dict[str, float]] = field(default_factory=dict)
    modes: dict[str, float] = field(default_factory=dict)

    @classmethod
    def ranked(
        cls, names: Sequence[str], importance: Floats, by_mean: Floats, by_std: Floats
    ) -> "Sensitivities":
        order = np.argsort(-importance, kind="stable")
        return cls(
            {names[j]: float(importance[j] / importance.sum()) for j in order},
            {names[j]: {"mean": float(by_mean[j]), "std": float(by_std[j])} for j in order},
        )


@dataclass(frozen=True)
class ShortFormulas:
    """The fields of `Result` that restate its formula in few characters."""

    short_formula: str | None = None
    short_formula_error: float | None = None
    formulas: tuple[dict[str, Any], ...] = ()
    mode_formulas: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class StepResult:
    """A method yields one after each step. The last says why it stopped, unless the budget did."""

    pf: float
    low: float  # both ends are NaN for an approximation that has no interval
    high: float
    stop: Stop | None = None
    formula: Callable[[], str | None] = lambda: None
    warnings: tuple[str, ...] = ()
    sensitivities: Callable[[], Sensitivities] = Sensitivities
    predict: Field | None = None  # the surrogate's g at physical points
    sampling_error: float = 0.0  # the standard error of Pf on the surrogate
    verification: dict[str, Any] | None = None
    design_points: Callable[[], tuple[dict[str, Any], ...]] = tuple
    details: dict[str, Any] = field(default_factory=dict)
    collapsed_calls: int = 0  # runs with a value that the method took for a collapse
    learnt: Callable[[], Learning | None] = lambda: None
    estimate: Any = None  # the learning loop's `SurrogateEstimate`
    # Its argument is the full formula.
    shortened: Callable[[Promise[str | None]], ShortFormulas] = lambda _: ShortFormulas()

    def within(self, tolerance: float) -> bool:
        return self.pf > 0.0 and self.high - self.low <= 2.0 * tolerance * self.pf


def bound_without_failures(samples: int) -> float:
    """The one-sided 95% bound on Pf when none of these independent samples failed."""
    return -math.expm1(math.log(0.05) / samples)


def clopper_pearson(count: int, samples: int) -> tuple[float, float]:
    low = betaincinv(count, samples - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, samples - count, 0.975) if count < samples else 1.0
    return float(low), float(high)


def interval_factor(cov: float, effective: float) -> float:
    """A lognormal estimate lies within this factor of the truth 95% of the time.

    Its `cov` is itself estimated, from this many effective samples, so Student's t applies.
    """
    return math.exp(min(float(stdtrit(max(effective - 1.0, 0.1), 0.975)) * cov, 100.0))


def sampling_stop(step_result: StepResult, sampling_width: float, tolerance: float) -> Stop | None:
    """Stop within the tolerance, or once only failed runs keep the interval wider than that."""
    if step_result.within(tolerance):
        return Stop.CONVERGED
    allowed = 2.0 * tolerance * step_result.pf
    hopeless = sampling_width <= allowed < step_result.high - step_result.low - sampling_width
    return Stop.FAILED_RUNS if hopeless or sampling_width <= 0.25 * allowed else None

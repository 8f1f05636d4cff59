"""What a test problem is, and the reference ones: black boxes from one point to one number."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import exp, sin, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import surrel
from fe_models import ten_bar_limit_state, twenty_three_bar_limit_state

Array = NDArray[np.float64]
TRUTHS = Path(__file__).with_name("truths.json")


@dataclass(frozen=True)
class Case:
    variables: Mapping[str, surrel.Distribution]
    g: str | Callable[..., Any]
    exact: float | None = None  # Pf, unless it comes from truths.py
    most_calls: int | None = None  # the target for the median number of calls
    correlation: Mapping[tuple[str, str], float] = field(default_factory=dict)
    vectorized: bool = True

    @property
    def problem(self) -> surrel.Problem:
        return surrel.Problem(
            self.variables, self.g, correlation=self.correlation, vectorized=self.vectorized
        )

    def truth(self, name: str) -> float:
        return self.exact or json.loads(TRUTHS.read_text())[name]["pf"]


def standard(count: int) -> dict[str, surrel.Distribution]:
    return {f"x{i + 1}": surrel.normal(0, 1) for i in range(count)}


def lognormals(**moments: tuple[float, float]) -> dict[str, surrel.Distribution]:
    """From each variable's mean and COV."""
    return {name: surrel.lognormal(mean, cov=cov) for name, (mean, cov) in moments.items()}


def cubic(x1: float, x2: float) -> float:
    return 0.5 * (x1 - 2) ** 2 - 1.5 * (x2 - 5) ** 3 - 3


def series(x1: float, x2: float) -> float:
    return min(3 - x2 + exp(-(x1**2) / 10) + (x1 / 5) ** 4, 8 - x1 * x2)


def four_branch(x1: float, x2: float) -> float:
    return min(3 + 0.1 * (x1 - x2) ** 2 - abs(x1 + x2) / sqrt(2), 6 / sqrt(2) - abs(x1 - x2))


def frame(x1: float, x2: float, x3: float, x4: float, x5: float, x6: float, x7: float) -> float:
    combined = x1 + 2 * x3 + 2 * x4 + x5 - 5 * x6 - 5 * x7
    return min(combined, x2 + 2 * x3 + x4 - 5 * x7, x1 + x2 + x4 + x5 - 5 * x6)


def oscillator(m: float, c1: float, c2: float, r: float, t: float, F: float) -> float:
    return 3 * r - abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2))


FRAME = {f"x{i}": surrel.lognormal(134.9, 13.49) for i in range(1, 6)} | {
    "x6": surrel.lognormal(50, 15),
    "x7": surrel.lognormal(40, 12),
}
TEN_BAR = {f"A{i}": surrel.normal(16.13e-4, 3.23e-4) for i in range(1, 11)}
OSCILLATOR = {
    "m": surrel.normal(1, 0.05),
    "c1": surrel.normal(1, 0.1),
    "c2": surrel.normal(0.1, 0.01),
    "r": surrel.normal(0.5, 0.05),
    "t": surrel.normal(1, 0.2),
    "F": surrel.normal(1, 0.2),
}
TWENTY_THREE_BAR = {
    "E1": surrel.lognormal(2.1e11, 2.1e10),
    "E2": surrel.lognormal(2.1e11, 2.1e10),
    "A1": surrel.lognormal(2e-3, 2e-4),
    "A2": surrel.lognormal(1e-3, 1e-4),
} | {f"P{i}": surrel.gumbel(5e4, 7.5e3) for i in range(1, 7)}

# Truths are by quadrature in two variables, and otherwise by sampling to a COV of 0.12% or less.
REFERENCE = {
    "cubic": Case(standard(2), cubic, 2.87454e-5, 19, vectorized=False),
    "series": Case(standard(2), series, 9.00814e-5, 60, vectorized=False),
    "four_branch": Case(standard(2), four_branch, 4.45733e-3, 50, vectorized=False),
    "frame": Case(FRAME, frame, 4.859e-3, 70, vectorized=False),
    "ten_bar": Case(TEN_BAR, ten_bar_limit_state, 0.1394, 60, vectorized=False),
    "oscillator": Case(OSCILLATOR, oscillator, 2.861e-2, 40, vectorized=False),
    "twenty_three_bar": Case(
        TWENTY_THREE_BAR, twenty_three_bar_limit_state, 1.517e-3, 54, vectorized=False
    ),
}

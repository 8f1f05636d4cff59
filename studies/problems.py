"""Reference problems. Each model is a black box that takes one point and returns one number."""

from dataclasses import dataclass
from math import exp, sin, sqrt

import surrel
from fe_models import ten_bar_limit_state, twenty_three_bar_limit_state


@dataclass(frozen=True)
class Case:
    problem: surrel.Problem
    truth: float
    most_calls: int | None = None  # the target for the median number of calls


def standard(count: int) -> dict[str, surrel.Distribution]:
    return {f"x{i + 1}": surrel.normal(0, 1) for i in range(count)}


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
    "cubic": Case(surrel.Problem(standard(2), cubic), 2.87454e-5, 19),
    "series": Case(surrel.Problem(standard(2), series), 9.00814e-5, 60),
    "four_branch": Case(surrel.Problem(standard(2), four_branch), 4.45733e-3, 50),
    "frame": Case(surrel.Problem(FRAME, frame), 4.859e-3, 70),
    "ten_bar": Case(surrel.Problem(TEN_BAR, ten_bar_limit_state), 0.1394, 60),
    "oscillator": Case(surrel.Problem(OSCILLATOR, oscillator), 2.861e-2, 40),
    "twenty_three_bar": Case(
        surrel.Problem(TWENTY_THREE_BAR, twenty_three_bar_limit_state), 1.517e-3, 54
    ),
}

"""What an analysis returns."""

import math
from dataclasses import dataclass, fields
from typing import Any

# The version of `Result.to_dict`, and so of result.json. Keys are only ever added within it.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Step:
    """The estimate after this many calls; `pf` and `interval` are None before the first one."""

    calls: int
    pf: float | None
    interval: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Result:
    """Trust `pf` only as far as `interval`, `converged` and `warnings` allow."""

    pf: float | None
    beta: float | None  # None also where it is infinite
    interval: tuple[float, float] | None  # 95%, covering surrogate and sampling error
    calls: int
    reused: int
    failed_calls: int
    converged: bool
    status: str
    warnings: tuple[str, ...]
    formula: str | None
    design_points: tuple[dict[str, Any], ...]
    history: tuple[Step, ...]
    method: str
    seed: int
    max_calls: int
    tolerance: float

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid strict JSON."""
        return {"format_version": FORMAT_VERSION, **_plain(self)}

    def __str__(self) -> str:
        return "\n".join(f"{label:<10}{text}" for label, text in summary_rows(self))


def summary_rows(result: Result) -> list[tuple[str, str]]:
    calls = f"{result.calls:,}"
    if result.failed_calls:
        calls += f" ({result.failed_calls:,} failed)"
    rows = [
        ("Pf", describe_estimate(result.pf, result.interval)),
        ("beta", "unknown" if result.beta is None else f"{result.beta:.3f}"),
        ("Calls", calls),
        ("Status", f"{result.status} ({result.method}, seed {result.seed})"),
    ]
    if result.formula is not None:
        rows.append(("Formula", f"g = {result.formula}"))
    return rows + [("Warning", warning) for warning in result.warnings]


def describe_estimate(pf: float | None, interval: tuple[float, float] | None) -> str:
    if pf is None:
        return "unknown"
    if interval is None:
        return f"{pf:.4g}"
    if pf == 0.0:
        return f"at most {interval[1]:.3g}"
    style = ".4g" if pf >= 0.01 else ".3e"
    return f"{pf:{style}}, 95% interval {interval[0]:{style}} to {interval[1]:{style}}"


def _plain(value: Any) -> Any:
    if isinstance(value, Result | Step):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

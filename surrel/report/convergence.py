"""The convergence plot of a comparison."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from surrel.methods.result import Result

# An axis is logarithmic when what it must show spans more than this factor.
_WIDE_CALLS, _WIDE_PF = 20.0, 3.0


def convergence_figure(results: Sequence[Result], title: str) -> Figure:
    """Pf above, and its interval's half-width below. Each method's first seed is drawn thicker."""
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    estimates, widths = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    for index, method in enumerate(dict.fromkeys(result.method for result in results)):
        for repeat, result in enumerate(r for r in results if r.method == method):
            _draw(estimates, widths, result, f"C{index % 10}", first=repeat == 0)
    _frame(estimates, [result.pf for result in results if result.pf])
    estimates.set_title(" ".join(title.split())[:80], parse_math=False)
    tolerance, calls = results[0].tolerance, [max(result.calls, 1) for result in results]
    widths.axhline(tolerance, color="black", linestyle=":", linewidth=1, label="tolerance")
    widths.set(yscale="log", ylim=(tolerance / 15, 5), ylabel="95% half-width over Pf")
    widths.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    widths.set_xlim(
        0.9 * min([s.calls for r in results for s in r.history] + calls), 1.05 * max(calls)
    )
    widths.set_xscale("log" if max(calls) > _WIDE_CALLS * min(calls) else "linear")
    widths.set_xlabel("Calls of the model (dots: converged; crosses: not converged)")
    for axes in (estimates, widths):
        axes.grid(alpha=0.25)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _draw(estimates: Axes, widths: Axes, result: Result, colour: str, first: bool) -> None:
    steps = [(s.calls, s.pf, *(s.interval or (np.nan, np.nan))) for s in result.history if s.pf]
    calls, pf, low, high = np.array(steps).reshape(-1, 4).T
    thickness, end = 1.5 if first else 0.6, "o" if result.converged else "x"
    for axes, values in ((estimates, pf), (widths, (high - low) / (2.0 * pf))):
        label = result.method if first and axes is estimates else None
        axes.plot(calls, values, color=colour, linewidth=thickness, label=label)
        axes.plot(calls[-1:], values[-1:], end, color=colour, zorder=3)
    estimates.vlines(calls[-1:], low[-1:], high[-1:], color=colour, linewidth=1)


def _frame(axes: Axes, finals: Sequence[float]) -> None:
    """Show the final estimates well; early guesses can be far wilder."""
    least, most = (min(finals), max(finals)) if finals else (1e-9, 1.0)
    axes.set(ylim=(0.6 * least, min(1.4 * most, 1.02)), ylabel="Failure probability")
    axes.set_yscale("log" if most > _WIDE_PF * least else "linear")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())

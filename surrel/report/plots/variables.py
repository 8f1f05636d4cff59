"""The variables' distributions, and a random field's values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from surrel.report.plots import canvas
from surrel.report.plots.canvas import BLUE, GREY, RED
from surrel.variables.distribution import Distribution
from surrel.variables.field import NamedField
from surrel.variables.summary import histogram

_COLUMNS, _BINS, _MOST_MARKS = 4, 60, 20_000
_ENDS = ndtri([0.05, 0.95])


def distributions_figure(variables: Mapping[str, Distribution]) -> Figure:
    """One small plot for each. Dotted lines mark the 5% and 95% values."""
    rows = -(-len(variables) // _COLUMNS)
    figure = Figure(figsize=(7.2, 1.25 * rows))
    figure.subplots_adjust(0.04, 0.2 / rows, 0.96, 1.0 - 0.2 / rows, wspace=0.2, hspace=0.7)
    for at, (name, variable) in enumerate(variables.items(), start=1):
        ax = figure.add_subplot(rows, _COLUMNS, at)
        ax.stairs(*histogram(variable, _BINS), fill=True, color=BLUE, alpha=0.6)
        for value in variable.from_standard(_ENDS):
            ax.axvline(value, color="black", linestyle=":", linewidth=0.9)
        ax.set_title(canvas.label(name, 18), fontsize="medium")
        ax.set_yticks([])
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.tick_params(labelsize="small")
        canvas.plain_ticks(ax.xaxis, "{:.6g}")
        ax.spines[["top", "right", "left"]].set_visible(False)
    return figure


def plot_field(field: NamedField, ax: Axes, coefficients: Mapping[str, float]) -> None:
    """The field's values at these coefficients."""
    points, values, name = field.field.points, field.at(coefficients), canvas.label(field.name)
    if len(points) > _MOST_MARKS:
        shown = np.random.default_rng(0).choice(len(points), _MOST_MARKS, replace=False)
        points, values = points[shown], values[shown]
    varying = np.ptp(points, axis=0) > 0.0
    labels = [axis for axis, varies in zip("xyz", varying, strict=False) if varies] or ["x"]
    points = points[:, varying] if varying.any() else points[:, :1]
    dense = len(points) > canvas.MOST_VECTOR_MARKS
    if len(labels) == 1:
        order, ax = np.argsort(points[:, 0]), canvas.axes_for(ax)
        low, high = field.field.from_standard(_ENDS).tolist()
        ax.axhspan(low, high, color=GREY, alpha=0.15, linewidth=0, label="5% to 95%")
        ax.axhline(field.field.median, color=GREY, linewidth=0.8, label="median")
        style = ".-" if len(points) <= 50 else "-"
        ax.plot(points[order, 0], values[order], style, color=RED, label=name)
        ax.set(xlabel=labels[0], ylabel=name)
        canvas.legend(ax, below=True)
        return
    figure, size = ax.figure, float(np.clip(7e4 / len(points), 3.0, 200.0))
    if len(labels) == 3:
        ax.remove()
        ax = figure.add_subplot(projection="3d")
        ax.set(zlabel="z")
    more: dict[str, Any] = {"c": values, "s": size, "linewidths": 0, "rasterized": dense}
    more |= {"depthshade": False, "s": size / 2} if len(labels) == 3 else {"marker": "s"}
    marks = ax.scatter(*points.T, **more)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    figure.colorbar(marks, ax=ax, label=name, pad=0.12 if len(labels) == 3 else 0.03)

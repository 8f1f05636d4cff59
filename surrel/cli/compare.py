"""`surrel compare`."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surrel.cli.progress import live_progress
from surrel.cli.session import Machine, deliver, open_study
from surrel.cli.terminal import output_diverted, printable
from surrel.errors import within
from surrel.methods.comparison import DEFAULT_METHODS, Comparison, compare
from surrel.report.result_file import as_json


def compare_study(
    path: Path,
    methods: str | None,
    repeats: int,
    overrides: Mapping[str, Any],
    machine: Machine,
    out: Path | None,
    json_only: bool,
) -> bool:
    """Show and save a comparison. Returns whether every analysis converged."""
    with output_diverted():
        study, settings, folder = open_study(path, overrides, out)
        del settings["method"]
        with within(str(path)), live_progress("starting") as show:
            comparison = compare(
                study.problem,
                DEFAULT_METHODS if methods is None else methods,
                repeats=repeats,
                out=folder,
                progress=lambda label, step: show(step, f"{label}: "),
                **machine,
                **settings,
            )
    text = as_json(comparison.to_dict(), study.title)
    files = {"compare.json": text.encode(), "convergence.png": _plot(comparison, study.title)}
    deliver(text if json_only else f"{study.title}\n{comparison}", files, folder)
    return all(trial.result.converged for trial in comparison.trials)


def _plot(comparison: Comparison, title: str) -> bytes:
    from surrel.report.convergence import convergence_figure  # matplotlib is slow to import

    figure = convergence_figure([trial.result for trial in comparison.trials], printable(title))
    with io.BytesIO() as image, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a title's script may be missing from the font
        figure.savefig(image, format="png", dpi=150)
        return image.getvalue()

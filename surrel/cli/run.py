"""`surrel run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surrel.cli.progress import live_progress
from surrel.cli.session import blaming, deliver, open_study
from surrel.cli.terminal import output_diverted
from surrel.methods.options import checked_options
from surrel.methods.runner import run
from surrel.report.result_file import as_json


def run_study(
    path: Path, overrides: Mapping[str, Any], threads: int | None, out: Path | None, json_only: bool
) -> bool:
    """Analyse a study, then show and save its result. Returns whether it converged."""
    with output_diverted():
        study, settings, folder = open_study(path, overrides, out)
        with blaming(path):
            options = checked_options(**settings)
            compiles = options.name.startswith("mggp") or options.on_surrogate
            note = " (the first run ever compiles for a minute)" if compiles else ""
            with live_progress(f"starting{note}") as progress:
                result = run(study.problem, threads=threads, progress=progress, **settings)
    text = as_json(result.to_dict(), study.title)
    deliver(
        text if json_only else f"{study.title}\n{result}", {"result.json": text.encode()}, folder
    )
    return result.converged

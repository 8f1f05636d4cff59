"""`surrel run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surrel.cli.progress import live_progress
from surrel.cli.session import Machine, deliver, open_study
from surrel.cli.terminal import output_diverted
from surrel.errors import within
from surrel.methods.options import checked_options
from surrel.methods.result import Result
from surrel.methods.runner import run
from surrel.report.result_file import as_json


def run_study(
    path: Path, overrides: Mapping[str, Any], machine: Machine, out: Path | None, json_only: bool
) -> bool:
    """Analyse a study, then show and save its result. Returns whether it converged."""
    with output_diverted():
        study, settings, folder = open_study(path, overrides, out)
        with within(str(path)):
            options = checked_options(**settings)
            compiles = options.name.startswith("mggp") or options.on_surrogate
            note = " (the first run ever compiles for a minute)" if compiles else ""
            with live_progress(f"starting{note}") as progress:
                result = run(study.problem, out=folder, progress=progress, **machine, **settings)
    return show_result(result, study.title, folder, json_only)


def show_result(result: Result, title: str, folder: Path, json_only: bool) -> bool:
    text = as_json(result.to_dict(), title)
    deliver(text if json_only else f"{title}\n{result}", {"result.json": text.encode()}, folder)
    return result.converged

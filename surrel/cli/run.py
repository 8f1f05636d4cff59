"""`surrel run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surrel.cli.progress import live_progress
from surrel.cli.terminal import output_diverted, say
from surrel.errors import InputError, ModelError
from surrel.methods.options import checked_options
from surrel.methods.runner import run
from surrel.report.result_file import prepare_folder, result_json, save_result
from surrel.study.loader import load_study


def run_study(
    path: Path, overrides: Mapping[str, Any], threads: int | None, out: Path | None, as_json: bool
) -> bool:
    """Analyse a study, then show and save its result. Returns whether it converged."""
    checked_options(**overrides)
    folder = out or path.parent / f"{path.stem}_results"
    with output_diverted():
        study = load_study(path)
        prepare_folder(folder)
        settings = {**study.analysis, **overrides}
        compiles = checked_options(**settings).method.startswith("mggp")
        waiting = "starting" + (" (the first run ever compiles for a minute)" if compiles else "")
        try:
            with live_progress(waiting) as progress:
                result = run(study.problem, threads=threads, progress=progress, **settings)
        except (InputError, ModelError) as error:
            raise type(error)(f"{path}: {error}") from None
    text = result_json(result, study.title)
    try:
        saved = save_result(text, folder)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. The result was only printed.") from None
    finally:
        say(text if as_json else f"{study.title}\n{result}")
    say(f"Saved {saved}", aside=True)
    return result.converged

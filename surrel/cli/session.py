"""What the commands that analyse a study have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surrel.cli.terminal import say
from surrel.errors import InputError
from surrel.methods.facilities import prepare_folder
from surrel.methods.options import checked_options
from surrel.report.result_file import save_file
from surrel.study.loader import Study, load_study

# The keywords of `run` that say where it runs, and do not change its result.
Machine = Mapping[str, Any]


def results_folder(study: Path, out: Path | None) -> Path:
    return out or study.parent / f"{study.stem}_results"


def open_study(
    path: Path, overrides: Mapping[str, Any], out: Path | None
) -> tuple[Study, dict[str, Any], Path]:
    """The study, its settings under the command line's, and a folder that can take the results."""
    checked_options(**overrides)
    study, folder = load_study(path), results_folder(path, out)
    prepare_folder(folder)
    return study, {**study.analysis, **overrides}, folder


def deliver(shown: str, files: Mapping[str, bytes], folder: Path) -> None:
    """Save the files, and print the result even if that fails."""
    try:
        saved = [save_file(folder / name, content) for name, content in files.items()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. The result was only printed.") from None
    finally:
        say(shown)
    say(f"Saved {' and '.join(map(str, saved))}", aside=True)

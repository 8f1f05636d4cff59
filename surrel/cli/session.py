"""What the commands that analyse a study have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surrel._checks import whole_number
from surrel.cli.terminal import say
from surrel.errors import InputError
from surrel.evaluation.facilities import prepare_folder
from surrel.evaluation.readings import fortran_number
from surrel.methods.options import checked_options
from surrel.methods.problem import Problem
from surrel.report.result_file import save_file
from surrel.study.loader import Study, load_study

# The keywords of `run` that say where it runs, and do not change its result.
Machine = Mapping[str, Any]
_SWEPT, _MOST_SWEPT = 15, 200


def results_folder(study: Path, out: Path | None) -> Path:
    return out or study.parent / f"{study.stem}_results"


def open_study(
    path: Path, overrides: Mapping[str, Any], out: Path | None
) -> tuple[Study, dict[str, Any], Path]:
    """The study, its settings under the command line's, and a folder that can take the results."""
    checked_options(**overrides)
    study, folder = load_study(path), results_folder(path, out)
    if not isinstance(study.problem, Problem):
        raise InputError(
            f"{path}: it is a design study, with no limit state. Use 'surrel optimize'."
        )
    prepare_folder(folder)
    return study, {**study.analysis, **overrides}, folder


def swept_values(given: str) -> tuple[str, list[float]]:
    """From NAME=1,2,5 or from NAME=FIRST:LAST:COUNT."""
    name, _, listed = given.partition("=")
    numbers = [fortran_number(word) for word in listed.split(":" if ":" in listed else ",")]
    values = [number for number in numbers if number is not None]
    if len(values) < len(numbers) or (":" in listed and len(values) not in (2, 3)):
        raise InputError(
            f"write a sweep as NAME=1,2,5 or NAME=FIRST:LAST:COUNT, not {given[:60]!r}."
        )
    count = len(values) if ":" not in listed else [*values, _SWEPT][2]
    count = whole_number("the number of swept values", count, 1, _MOST_SWEPT)
    return name.strip(), np.linspace(
        values[0], values[1], count
    ).tolist() if ":" in listed else values


def deliver(shown: str, files: Mapping[str, bytes], folder: Path) -> None:
    """Save the files, and print the result even if that fails."""
    try:
        saved = [save_file(folder / name, content) for name, content in files.items()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. The result was only printed.") from None
    finally:
        say(shown)
    say(f"Saved {' and '.join(map(str, saved))}", aside=True)

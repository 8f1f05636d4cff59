"""What the commands that analyse a study have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from surrel.cli.terminal import say
from surrel.errors import InputError, ModelError
from surrel.methods.options import checked_options
from surrel.report.result_file import prepare_folder, save_file
from surrel.study.loader import Study, load_study


def open_study(
    path: Path, overrides: Mapping[str, Any], out: Path | None
) -> tuple[Study, dict[str, Any], Path]:
    """The study, its settings under the command line's, and a folder that can take the results."""
    checked_options(**overrides)
    study, folder = load_study(path), out or path.parent / f"{path.stem}_results"
    prepare_folder(folder)
    return study, {**study.analysis, **overrides}, folder


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, ModelError) as error:
        raise type(error)(f"{path}: {error}") from None


def deliver(shown: str, files: Mapping[str, bytes], folder: Path) -> None:
    """Save the files, and print the result even if that fails."""
    try:
        saved = [save_file(folder / name, content) for name, content in files.items()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. The result was only printed.") from None
    finally:
        say(shown)
    say(f"Saved {' and '.join(map(str, saved))}", aside=True)

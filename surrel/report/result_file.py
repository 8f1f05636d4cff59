"""result.json in the output folder."""

import itertools
import json
import tempfile
from pathlib import Path

from surrel.errors import InputError
from surrel.methods.result import Result


def result_json(result: Result, title: str) -> str:
    return json.dumps({**result.to_dict(), "title": title}, indent=2, allow_nan=False)


def prepare_folder(folder: Path) -> None:
    """Find out before any run is paid for whether the result can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder}: results cannot be written there ({error.strerror}). "
            "Choose another folder with --out."
        ) from None


def save_result(text: str, folder: Path) -> Path:
    """Write result.json whole or not at all. A different earlier one is kept, numbered."""
    target, draft = folder / "result.json", folder / "result.json.partial"
    draft.write_text(text + "\n", "utf-8")
    if target.exists() and target.read_bytes() != draft.read_bytes():
        earlier = (folder / f"result.{number}.json" for number in itertools.count(1))
        target.rename(next(path for path in earlier if not path.exists()))
    return draft.replace(target)

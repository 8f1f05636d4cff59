"""Files in the output folder."""

import itertools
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path

from surrel.errors import InputError


def as_json(data: Mapping[str, object], title: str) -> str:
    return json.dumps({**data, "title": title}, indent=2, allow_nan=False)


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


def save_file(target: Path, content: bytes) -> Path:
    """Write a file whole or not at all. A different earlier one is kept, numbered."""
    draft = target.with_name(f"{target.name}.partial")
    draft.write_bytes(content)
    if target.exists() and target.read_bytes() != content:
        earlier = (target.with_stem(f"{target.stem}.{number}") for number in itertools.count(1))
        target.rename(next(path for path in earlier if not path.exists()))
    return draft.replace(target)

"""Files in the output folder."""

import itertools
import json
from collections.abc import Mapping
from pathlib import Path


def as_json(data: Mapping[str, object], title: str) -> str:
    return json.dumps({**data, "title": title}, indent=2, allow_nan=False)


def save_file(target: Path, content: bytes) -> Path:
    """Write a file whole or not at all. A different earlier one is kept, numbered."""
    draft = target.with_name(f"{target.name}.partial")
    draft.write_bytes(content)
    if target.exists() and target.read_bytes() != content:
        earlier = (target.with_stem(f"{target.stem}.{number}") for number in itertools.count(1))
        target.rename(next(path for path in earlier if not path.exists()))
    return draft.replace(target)

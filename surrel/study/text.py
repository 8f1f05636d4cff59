"""Read text, and TOML, as editors and word processors really save it."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from surrel._checks import whole_number
from surrel.errors import InputError

MAX_BYTES, _MAX_JSON_BYTES = 1_000_000, 50_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPESET = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\u00a0": " ", "\u2212": "-"}
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point and no thousands separator, as in 1500.5."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5."),
    (r"=\s*[\d.]+\s*%", 'Write a percentage as 0.1 or as "10%".'),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"=\s*[^\W\d]", 'Text needs quotes, as in "normal"; true and false are in lower case.'),
    (
        r"^\s*\w*[^\x00-\x7f]\w*\s*=",
        'A name with Greek or accented letters needs quotes: "θ" = ...',
    ),
)


def read_text(path: Path, most_bytes: int) -> str:
    return re.sub(r"\r+\n?", "\n", _decode(_read(path, most_bytes)))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        return _parse(text)
    except tomllib.TOMLDecodeError:
        pass
    # Only a file that is not valid as it stands has its curly quotes and the like replaced.
    text = text.translate(_TYPESET)
    try:
        return _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None


def read_json(path: Path, newest: int) -> dict[str, Any]:
    """One of our own files, whose format_version may be up to `newest`."""
    try:
        content = json.loads(read_text(path, _MAX_JSON_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is not valid JSON: {error}. Use the file as surrel wrote it."
        ) from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError("it has no format_version. Name a file that surrel wrote.")
    if (version := whole_number("format_version", content["format_version"], 1)) > newest:
        raise InputError(
            f"format_version is {version}; this surrel reads {newest}. Upgrade surrel."
        )
    return content


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):
        raise InputError("it nests too deeply, or holds a number too long to read.") from None


def _read(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        hint = "Check the path, or run 'surrel example' for a file to start from."
        raise InputError(f"it cannot be read: {error.strerror}. {hint}") from None
    if len(content) > most_bytes:
        raise InputError(f"it is larger than {most_bytes:,} bytes, the limit for such a file.")
    return content


def _decode(content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    # A wrong guess at a code page can change a title or the spelling of a name, never a number.
    for encoding in encodings[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError("it is not a text file in a known encoding. Save it as plain text, in UTF-8.")


def _explain(problem: str, text: str) -> str:
    found = re.search(r"line (\d+)", problem)
    line = text.split("\n")[int(found[1]) - 1][:300] if found else ""
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    if "overwrite" in problem or "twice" in problem:
        hint = "This name is given twice. Remove one."
    shown = f" The line is {line.strip()[:120]!r}." if line.strip() else ""
    return f"it is not valid TOML: {problem}.{shown} {hint}".strip()

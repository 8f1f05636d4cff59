"""Input decks with {{name}} or {{name:format}} where a number goes."""

import codecs
import re
from collections.abc import Iterable, Mapping
from numbers import Integral

from surrel.errors import InputError, suggestion
from surrel.formula.tokens import canonical_name

# CalculiX reads no more of a number, and silently drops the rest with its exponent.
_LONGEST_NUMBER = 20
_PLACE = re.compile(r"\{\{(?!\{)([^{}\r\n]{0,200})\}\}")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?0?\d{0,2}(\.\d{1,2})?[eEfFgGdD]")
_WIDE_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def decode(content: bytes) -> tuple[str, str]:
    """The text, and an encoding that gives the same bytes back, byte-order mark and all."""
    encoding = _WIDE_ENCODINGS.get(content[:2], "utf-8")
    try:
        return content.decode(encoding), encoding
    except UnicodeDecodeError:
        return content.decode("latin-1"), "latin-1"


def written(value: float | str, style: str = "") -> str:
    """By default with a decimal point, which Fortran needs, and as many digits as fit."""
    if isinstance(value, str):
        return value
    if style.endswith("d"):
        return format(round(value), style)
    if style:
        return format(value, style.replace("D", "E")).replace("E", "D" if "D" in style else "E")
    if isinstance(value, Integral):
        return str(value)
    text, digits = repr(float(value)), 17
    while len(text) > _LONGEST_NUMBER or "." not in text:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text


class Template:
    """Everything but its places is kept to the byte, line ends included."""

    def __init__(self, content: bytes, known: Iterable[str] | None) -> None:
        """Without `known` names, or if it is not text, the file is only copied."""
        text, self._encoding = decode(content)
        self.content, names = content, {canonical_name(name): name for name in known or ()}
        pieces = [text] if known is None or "\0" in text else _PLACE.split(text)
        self._between, self._places, line = pieces[::2], [], 1
        for before, place in zip(pieces[::2], pieces[1::2], strict=False):
            line += before.count("\n")
            name, _, style = (part.strip() for part in place.partition(":"))
            if canonical_name(name) not in names:
                hint = suggestion(name, names.values())
                raise InputError(f"line {line}: '{name[:60]}' is no variable or constant. {hint}")
            if style and not _FORMAT.fullmatch(style):
                raise InputError(
                    f"line {line}: '{style[:30]}' is no format. Write {{{{{name}:12.5e}}}}."
                )
            self._places.append((names[canonical_name(name)], style))
        self.names = {name for name, _ in self._places}

    def filled(self, values: Mapping[str, float]) -> bytes:
        if not self._places:
            return self.content
        numbers = [written(values[name], style) for name, style in self._places]
        pairs = zip(self._between, [*numbers, ""], strict=True)
        return "".join(piece for pair in pairs for piece in pair).encode(self._encoding)

"""Read a response from a solver's output: by a pattern, or from JSON."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from surrel._checks import choice
from surrel._numbers import fortran_number
from surrel.errors import InputError, suggestion
from surrel.evaluation.models import RunFailed
from surrel.evaluation.processes import STDOUT
from surrel.evaluation.templates import decode

_KEYS = ("file", "pattern", "json", "take")
_TAKES: dict[str, Callable[[list[float]], float]] = {
    "last": itemgetter(0),
    "first": itemgetter(0),
    "min": min,
    "max": max,
    "max_abs": lambda values: max(map(abs, values)),
}


@dataclass(frozen=True)
class Reading:
    file: str
    pattern: str | None
    json: str | None
    take: str = "last"

    @property
    def identity(self) -> dict[str, str | None]:
        """The default `take` is left out, as it is in stored journals."""
        return {key: own for key, own in vars(self).items() if (key, own) != ("take", "last")}

    def value(self, folder: Path) -> float:
        found, values = self.found(folder), []
        for own in {"first": found[:1], "last": found[-1:]}.get(self.take, found):
            value = None if isinstance(own, bool) else fortran_number(str(own))
            if value is None:
                raise RunFailed(f"'{self.file}' holds {str(own)[:40]!r} where a number should be")
            values.append(value)
        return _TAKES[self.take](values)

    def found(self, folder: Path) -> list[Any]:
        try:
            text = decode((folder / self.file).read_bytes())[0]
        except OSError:
            raise RunFailed(f"it wrote no file '{self.file}'") from None
        text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        if not self.pattern:
            return [self._looked_up(text)]
        if matches := [match[1] for match in re.finditer(self.pattern, text, re.MULTILINE)]:
            return matches
        raise RunFailed(f"nothing in '{self.file}' matches the pattern")

    def _looked_up(self, text: str) -> Any:
        try:
            found = json.loads(text)
            if isinstance(found, dict) and self.json in found:
                return found[self.json]
            for step in re.findall(r"[^.\[\]]+", self.json or ""):
                found = found[int(step) if isinstance(found, list) else step]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise RunFailed(f"'{self.file}' is no JSON with the entry '{self.json}'") from None
        return found


def checked_reading(given: object) -> Reading:
    if not isinstance(given, Mapping):
        raise InputError("write it as { file = \"out.dat\", pattern = 'tip = (\\S+)' }.")
    for key, value in given.items():
        if key not in _KEYS:
            raise InputError(f"'{str(key)[:60]}' is not a known key. {suggestion(str(key), _KEYS)}")
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes, not {repr(value)[:60]}.")
    if ("pattern" in given) == ("json" in given):
        raise InputError("give either pattern, or json with the path of keys such as 'tip.uy'.")
    file = PurePosixPath(given.get("file", STDOUT).replace("\\", "/"))
    if file.is_absolute() or PureWindowsPath(file).drive or ".." in file.parts:
        raise InputError("file must lie in the run's own folder, or another run's could be read.")
    if "pattern" in given:
        try:
            groups = re.compile(given["pattern"]).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"pattern is no regular expression: {error}.") from None
        if groups != 1:
            raise InputError(f"pattern has {groups} groups. Put just the number in round brackets.")
    elif "take" in given:
        raise InputError("take chooses among a pattern's matches. With json, name one entry.")
    take = choice("take", given.get("take", "last"), _TAKES)
    return Reading(str(file), given.get("pattern"), given.get("json"), take)

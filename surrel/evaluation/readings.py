"""Read a response from a solver's output: by a pattern, or from JSON."""

import json
import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from surrel._numbers import fortran_number
from surrel.errors import InputError, suggestion
from surrel.evaluation.models import RunFailed
from surrel.evaluation.processes import STDOUT
from surrel.evaluation.templates import decode

_KEYS = ("file", "pattern", "json")


@dataclass(frozen=True)
class Reading:
    file: str
    pattern: str | None
    json: str | None

    def value(self, folder: Path) -> float:
        try:
            text = decode((folder / self.file).read_bytes())[0]
        except OSError:
            raise RunFailed(f"it wrote no file '{self.file}'") from None
        text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        found = self._matched(text) if self.pattern else self._looked_up(text)
        value = None if isinstance(found, bool) else fortran_number(str(found))
        if value is None:
            raise RunFailed(f"'{self.file}' holds {str(found)[:40]!r} where a number should be")
        return value

    def _matched(self, text: str) -> str | None:
        last = deque(re.finditer(self.pattern or "", text, re.MULTILINE), maxlen=1)
        if not last:
            raise RunFailed(f"nothing in '{self.file}' matches the pattern")
        return last[0][1]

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
    return Reading(str(file), given.get("pattern"), given.get("json"))

"""How a user describes a model outside Python: a program to start, or one that we cannot start."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from surrel._arrays import Floats
from surrel._checks import positive_number
from surrel.errors import InputError, suggestion, within
from surrel.evaluation.command import CommandModel
from surrel.evaluation.identity import digest
from surrel.evaluation.readings import Reading, checked_reading
from surrel.evaluation.templates import Template
from surrel.formula.tokens import canonical_name

MAX_DECK_BYTES = 200_000_000
_SCRIPTS = (".py", ".sh", ".bash", ".pl", ".m", ".jl", ".r", ".js", ".tcl", ".bat", ".ps1")


@dataclass(frozen=True)
class Command:
    """A program that runs without a shell, in a fresh folder for each run.

    The `templates` are copied there with each {{name}} filled in. Each of the `outputs` is a dict
    with `file`, and with `pattern` or `json`. Paths are relative to `folder`.
    """

    command: Sequence[str]
    templates: Sequence[str | os.PathLike[str]]
    outputs: Mapping[str, Mapping[str, str]]
    folder: str | os.PathLike[str] = "."


@dataclass(frozen=True)
class External:
    """A model that you run yourself, through `ask` and `tell`. Rename it whenever it changes."""

    name: str = "external"


@dataclass(frozen=True, eq=False)
class ExternalModel:
    outputs: tuple[str, ...]
    identity: str

    vectorized = False

    def run(self, x: Floats) -> Floats:
        raise InputError("the model is external, and cannot be started. Use 'ask' and 'tell'.")


def command_model(
    given: Command, names: Sequence[str], constants: Mapping[str, float], timeout: float | None
) -> CommandModel:
    known, folder = [*names, *constants], Path(given.folder)
    words = _texts(given.command, "command", '["ccx", "-i", "beam"]')
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError('command must name a program, as in ["ccx", "-i", "beam"].')
    readings = _readings(given.outputs, known)
    results = {reading.file for reading in readings.values()}
    paths = _template_paths(_texts(given.templates, "templates", '["beam.inp"]'), folder)
    if stale := results & paths.keys():
        raise InputError(
            f"'{stale.pop()}' is both a template and an output. Read a file that the "
            "program writes."
        )
    files = {}
    for name, path in paths.items():
        with within(f"templates: {name}"):
            files[name] = Template(_content(path), known)
    scripts = _named_files(words, folder, paths, results)
    files |= {
        name: Template(_content(path), None) for name, path in paths.items() if name not in files
    }
    with within("command"):
        command = [Template(word.encode(), known) for word in words]
    used = set().union(*(template.names for template in (*files.values(), *command)))
    identity = digest(
        words,
        {name: template.content for name, template in files.items()},
        [_content(script) for script in scripts],
        {name: reading.identity for name, reading in readings.items()},
        {name: value for name, value in constants.items() if name in used},
    )
    executables = frozenset(name for name, path in paths.items() if os.access(path, os.X_OK))
    return CommandModel(command, files, executables, readings, names, constants, timeout, identity)


def checked_timeout(timeout: object) -> float | None:
    return None if timeout is None else min(positive_number("timeout", timeout), 1e9)


def _texts(given: object, field: str, example: str) -> list[str]:
    if not isinstance(given, list | tuple) or not all(
        isinstance(g, str | os.PathLike) for g in given
    ):
        raise InputError(f"{field} must be a list of texts, as in {example}.")
    return [os.fspath(item) for item in given]


def _readings(outputs: object, known: Sequence[str]) -> dict[str, Reading]:
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError("outputs is missing. Say under [limit_state.outputs] what to read.")
    readings: dict[str, Reading] = {}
    for name, reading in outputs.items():
        with within(f"outputs.{str(name)[:60]}"):
            check_response_name(name, [*known, *readings])
            readings[canonical_name(name)] = checked_reading(reading)
    return readings


def check_response_name(name: object, taken: Sequence[str]) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError("use letters, digits and _ in a name, and no digit first.")
    if canonical_name(name) in map(canonical_name, taken):
        raise InputError("this name is used twice. Rename one.")


def _inside(written: str) -> tuple[PurePosixPath, bool]:
    path = PurePosixPath(written.replace("\\", "/"))
    return path, not (Path(path).is_absolute() or ".." in path.parts)


def _template_paths(templates: Sequence[str], folder: Path) -> dict[str, Path]:
    """By their names in the run's folder. One from outside the study's folder goes to its top."""
    paths: dict[str, Path] = {}
    for written in templates:
        path, inside = _inside(written)
        name, file = str(path) if inside else path.name, folder / path
        if not os.path.isfile(file):
            near = suggestion(
                path.name, os.listdir(file.parent) if os.path.isdir(file.parent) else []
            )
            raise InputError(f"templates: there is no file '{written[:200]}'. {near}")
        if paths.setdefault(name, file) != file:
            raise InputError(f"templates: two files would both be '{name}'. Rename one.")
    return paths


def _named_files(
    words: list[str], folder: Path, paths: dict[str, Path], results: set[str]
) -> list[Path]:
    """Take along the study's files that the command names. Returns its scripts elsewhere."""
    scripts = []
    for position, word in enumerate(words):
        path, inside = _inside(word)
        if not os.path.isfile(folder / path) or str(path) in results:
            continue
        if inside:
            paths.setdefault(str(path), folder / path)
            words[position] = str(path) if position == 0 else word
        elif position == 0 or path.suffix.lower() in _SCRIPTS:
            words[position] = os.path.abspath(folder / path)
            is_script = path.suffix.lower() in _SCRIPTS or os.path.getsize(folder / path) < 1e6
            scripts += [folder / path] if is_script else []
    return scripts


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_DECK_BYTES:
            raise InputError(
                f"{path.name} is larger than {MAX_DECK_BYTES // 10**6} MB. Let the deck include it "
                "by its full path, and list it under depends_on."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None

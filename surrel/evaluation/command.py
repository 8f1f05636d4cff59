"""An outside program as a model: fill its decks, run it in a fresh folder, read its outputs."""

import errno
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from surrel._arrays import Floats
from surrel.errors import ModelError
from surrel.evaluation.models import Labels, RunFailed, labelled
from surrel.evaluation.processes import STDERR, STDOUT, Programs
from surrel.evaluation.readings import Reading
from surrel.evaluation.templates import Template

_LAST_LINES, _LAST_BYTES = 8, 4000
# A failed run on another machine sends back the end of each file, up to these sizes.
_FILE_BYTES, _FOLDER_BYTES = 2_000_000, 20_000_000
# With less free space than this, a run has failed for the disk's sake and not the model's.
_LEAST_FREE_BYTES = 100_000


@dataclass(frozen=True, eq=False)
class CommandModel:
    command: Sequence[Template]
    files: Mapping[str, Template]
    executables: frozenset[str]
    readings: Mapping[str, Reading]
    names: Sequence[str]
    constants: Mapping[str, float]
    timeout: float | None
    identity: str
    labels: Labels = field(default_factory=dict)
    folder: Path | None = None  # where the runs' folders go; None for the system's temporary one
    remote: bool = False
    keep_all: bool = False
    programs: Programs = field(default_factory=Programs)

    vectorized = False

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.readings)

    def placed(
        self, folder: Path | None, remote: bool = False, keep_all: bool = False
    ) -> "CommandModel":
        runs = None if remote or folder is None else folder.absolute() / "runs"
        return replace(self, folder=runs, remote=remote, keep_all=keep_all, programs=Programs())

    def run(self, x: Floats) -> Floats:
        values = {**self.constants, **dict(zip(self.names, x[0].tolist(), strict=True))}
        values = labelled(values, self.labels)
        home, kept = self._prepared(values), self.keep_all
        try:
            return self._results(values, home)
        except RunFailed as failed:
            if shutil.disk_usage(home).free < _LEAST_FREE_BYTES:
                raise _no_room(home, os.strerror(errno.ENOSPC)) from None
            cause = f"{failed}{_last_lines(home)}"
            if self.remote or self.programs.aborted:
                raise RunFailed(cause, _packed(home)) from None
            kept, home = True, home.rename(home.with_name(home.name.replace("run-", "failed-", 1)))
            raise RunFailed(f"{cause}\nIts files are in {home}") from None
        finally:
            if not kept:
                shutil.rmtree(home, ignore_errors=True)

    def _prepared(self, values: Mapping[str, float]) -> Path:
        try:
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
            home = Path(mkdtemp(prefix="run-", dir=self.folder))
            for name, template in self.files.items():
                if "/" in name:
                    (home / name).parent.mkdir(parents=True, exist_ok=True)
                (home / name).write_bytes(template.filled(values))
                if name in self.executables:
                    (home / name).chmod(0o700)
        except OSError as error:
            raise _no_room(self.folder or "the temporary folder", error.strerror) from None
        return home

    def _results(self, values: Mapping[str, float], home: Path) -> Floats:
        program, *arguments = (part.filled(values).decode() for part in self.command)
        try:
            path = str(home / program) if program in self.files else program
            status = self.programs.run([path, *arguments], home, self.timeout)
        except OSError as error:
            raise ModelError(
                f"command: '{program}' cannot be started ({error.strerror}). Install "
                "it or give its path, and list each argument on its own: no shell is used."
            ) from None
        if status is None:
            raise RunFailed(f"it ran past the timeout of {self.timeout:g} s")
        if status:
            raise RunFailed(
                f"it ended with {f'status {status}' if status > 0 else f'signal {-status}'}"
            )
        return np.array([[reading.value(home) for reading in self.readings.values()]])


def _no_room(folder: object, reason: str | None) -> ModelError:
    return ModelError(
        f"{folder}: a run's files cannot be written ({reason}). Free some space, and repeat the "
        "command to go on."
    )


def _tail(file: Path, size: int) -> bytes:
    try:
        with file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - size, 0))
            return stream.read(size)
    except OSError:
        return b""


def _last_lines(home: Path) -> str:
    lines = []
    for name in (STDOUT, STDERR):
        text = _tail(home / name, _LAST_BYTES).decode(errors="replace")
        lines += [line.rstrip()[:200] for line in text.splitlines() if line.strip()][-_LAST_LINES:]
    return ". Its last lines:" + "".join(f"\n  {line}" for line in lines) if lines else ""


def _packed(home: Path) -> dict[str, bytes]:
    files, room = {}, _FOLDER_BYTES
    for file in sorted(filter(Path.is_file, home.iterdir()), key=lambda file: file.stat().st_size):
        if room > 0:
            files[file.name] = _tail(file, _FILE_BYTES)
            room -= len(files[file.name])
    return files

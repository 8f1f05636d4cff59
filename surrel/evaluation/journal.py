"""Every expensive run, committed to SQLite as it finishes. No run is ever deleted."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from surrel._arrays import Floats
from surrel.errors import InputError
from surrel.evaluation.supply import Store, key_of

FILE_NAME, FORMAT_VERSION = "journal.sqlite", 1
_APPLICATION_ID = 0x5375524C
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, model TEXT NOT NULL, point TEXT NOT NULL, responses TEXT NOT NULL,
    failure TEXT, seconds REAL, finished TEXT, checksum INTEGER NOT NULL,
    forgiven INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE requests (
    id INTEGER PRIMARY KEY, model TEXT NOT NULL, point TEXT NOT NULL, UNIQUE (model, point)
);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# Space held back while the journal is open, so that a full disk still takes the last run.
_RESERVE_BYTES = 262_144
# Every commit survives a kill. A run this long is also flushed, to survive a power cut.
_FLUSHED_SECONDS = 0.5


class Record(NamedTuple):
    id: int
    model: str
    point: dict[str, float]
    responses: dict[str, float]
    failure: str | None
    seconds: float | None
    finished: str | None
    forgiven: bool


class JournalFile:
    """It is locked while open, which also lets the write-ahead log work on a network disk."""

    def __init__(self, folder: Path) -> None:
        self.path, self._reserve = folder / FILE_NAME, folder / "journal.reserve"
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=0.3, isolation_level=None)
        try:
            with self._explained():
                self._open()
        except InputError:
            self._db.close()
            raise

    def _open(self) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.executescript("BEGIN EXCLUSIVE; COMMIT")
        owner, version, tables = (
            self._db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and owner != _APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database. Move it, or use --out.")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} has format version {version}. Upgrade surrel.")
        if self._db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("its structure is broken")
        self._db.execute("PRAGMA journal_mode = WAL")
        if not tables:
            self._db.executescript(_SCHEMA)
        with suppress(OSError):
            self._reserve.write_bytes(np.random.default_rng(0).bytes(_RESERVE_BYTES))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reserve.unlink(missing_ok=True)
        self._db.close()

    @contextmanager
    def _explained(self, unsaved: str = "") -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                advice = "is in use by another process. Wait for that to end, or use another --out."
            elif code.startswith(
                ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")
            ):
                advice = (
                    f"cannot be written ({error}): the disk is full or closed to you. Its runs are "
                    f"safe. Make room, and repeat the command to go on.{unsaved}"
                )
            else:
                advice = (
                    f"is damaged ({error}), and was left as it is. Restore a copy, rescue its runs "
                    "with sqlite3's .recover command, or move it away to start afresh."
                )
            raise InputError(f"{self.path} {advice}") from None

    def query(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    def records(self) -> list[Record]:
        rows = self.query(
            "SELECT id, model, point, responses, checksum, failure, seconds, finished, forgiven "
            "FROM runs ORDER BY id"
        )
        with self._explained():
            for number, model, point, responses, checksum, *_ in rows:
                if _checksum(model, point, responses) != checksum:
                    raise sqlite3.DatabaseError(f"run {number} fails its checksum")
            return [Record(r[0], r[1], json.loads(r[2]), json.loads(r[3]), *r[5:]) for r in rows]

    def append(
        self, model: str, runs: Sequence[tuple[str, str, str | None]], seconds: float | None
    ) -> None:
        """Each run is its point and responses as JSON, and why it failed."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        rows = [(model, *run, seconds, now, _checksum(model, *run[:2])) for run in runs]
        flush = seconds is None or seconds * len(runs) >= _FLUSHED_SECONDS
        try:
            self._insert(rows, flush)
        except sqlite3.Error:
            self._reserve.unlink(missing_ok=True)
            with self._explained(f" The last run is not in it: {runs[0][0]} gave {runs[0][1]}."):
                self._insert(rows, flush)
            with self._explained():
                raise

    def _insert(self, rows: Sequence[Sequence[object]], flush: bool) -> None:
        self._db.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
        with self._db:
            self._db.execute("BEGIN")
            self._db.executemany(
                "INSERT INTO runs (model, point, responses, failure, seconds, finished, checksum) "
                "VALUES (?, ?, ?, ?, ?, ?, ?)",
                rows,
            )

    def note(self, key: str, value: Any = None) -> Any:
        """Read a note, after setting it if a value is given."""
        if value is not None:
            self.query("INSERT OR REPLACE INTO notes VALUES (?, ?)", key, json.dumps(value))
        found = self.query("SELECT value FROM notes WHERE key = ?", key)
        return json.loads(found[0][0]) if found else None


def _checksum(*texts: object) -> int:
    return zlib.crc32("\n".join(map(str, texts)).encode())


class Journal(Store):
    """One model's runs in a journal file. Those of other models stay there, unused."""

    def __init__(
        self, file: JournalFile, identity: str, names: Sequence[str], outputs: Sequence[str]
    ) -> None:
        super().__init__()
        self.file, self.identity, self._names, self._outputs = file, identity, names, outputs
        self._first_ids: dict[bytes, int] = {}
        for record in file.records():
            complete = record.failure or set(outputs) <= record.responses.keys()
            if record.model == identity and complete and not record.forgiven:
                x = np.array([[record.point[name] for name in names]])
                values = np.array([[record.responses.get(name, np.nan) for name in outputs]])
                super().add(x, values, [record.failure], 0.0)
                self._first_ids.setdefault(key_of(x[0]), record.id)

    def add(
        self, x: Floats, values: Floats, causes: list[str | None], seconds: float | None
    ) -> None:
        runs = [
            (
                self._text(point),
                "{}" if cause else json.dumps(dict(zip(self._outputs, own.tolist(), strict=True))),
                cause and cause.encode(errors="replace").decode(),
            )
            for point, own, cause in zip(x, values, causes, strict=True)
        ]
        self.file.append(self.identity, runs, seconds)
        super().add(x, values, causes, seconds)

    def _text(self, point: Floats) -> str:
        return json.dumps(
            dict(zip(self._names, (point + 0.0).tolist(), strict=True)), sort_keys=True
        )

    def forgive(self) -> None:
        super().forgive()
        with suppress(InputError):  # the error that led here is the one to report
            self.file.query(
                "UPDATE runs SET forgiven = 1 WHERE model = ? AND failure IS NOT NULL",
                self.identity,
            )

    def paid_before(self, analysis: str) -> Floats:
        """The good runs from before this analysis first began, so that it resumes the same."""
        last = self.file.note(f"start {analysis}")
        if last is None:
            last = self.file.note(
                f"start {analysis}", self.file.query("SELECT max(id) FROM runs")[0][0] or 0
            )
        keys = [
            k for k, first in self._first_ids.items() if first <= last and not self.entries[k].cause
        ]
        return np.frombuffer(b"".join(keys)).reshape(-1, len(self._names))

    def request(self, point: Floats) -> int:
        """The number by which this point is asked for and told."""
        known = self.identity, self._text(point)
        self.file.query("INSERT OR IGNORE INTO requests (model, point) VALUES (?, ?)", *known)
        return self.file.query("SELECT id FROM requests WHERE model = ? AND point = ?", *known)[0][
            0
        ]

    def requests(self) -> dict[int, Floats]:
        rows = self.file.query("SELECT id, point FROM requests WHERE model = ?", self.identity)
        return {
            number: np.array([json.loads(text)[n] for n in self._names]) for number, text in rows
        }

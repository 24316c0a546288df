"""Samples in an SQLite file, one transaction a chunk, as docs/formats.md describes it."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.sparse import csr_array

from .._base.aliases import PathLike
from .._base.arrays import as_csr, as_lists
from .._oracles.base import Samples

_APPLICATION = int.from_bytes(b"qsur")
_VERSION = 2
_WAIT_SECONDS = 120
_SCHEMA = (
    "CREATE TABLE problem (part TEXT PRIMARY KEY, fingerprint TEXT NOT NULL)",
    "CREATE TABLE chunks (id INTEGER PRIMARY KEY, center TEXT NOT NULL, axes TEXT NOT NULL, "
    "starts BLOB, columns BLOB, shifts BLOB, samples BLOB, errors BLOB, checksum INTEGER)",
    "CREATE INDEX chunks_by_center ON chunks (center)",
    f"PRAGMA application_id = {_APPLICATION}",
    "PRAGMA user_version = 1",
)
_UPGRADE = (
    "CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, text TEXT NOT NULL)",
    "PRAGMA user_version = 2",
)
_TYPES = ("<i8", "<i4", "<f8", "<f8", "<f8")


class Checkpoint:
    """``earlier`` gives the parts of the fingerprint that earlier releases computed otherwise."""

    def __init__(
        self,
        path: PathLike,
        fingerprint: Mapping[str, str],
        earlier: Callable[[], Mapping[str, str]],
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self.path = os.fspath(path)
        with self._translated():
            # An absolute path keeps names such as ":memory:" from meaning anything special.
            self._database = sqlite3.connect(
                os.path.abspath(path), _WAIT_SECONDS, isolation_level=None
            )
        try:
            with self._translated(), self._database:
                self._database.execute("PRAGMA trusted_schema = OFF")
                self._database.execute("BEGIN IMMEDIATE")
                self._claim(fingerprint, earlier)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            outside = ("FULL", "IOERR", "CANTOPEN", "BUSY", "LOCKED", "READONLY", "PERM")
            if name.removeprefix("SQLITE_").startswith(outside):
                raise OSError(f"checkpoint {self.path} cannot be written: {error}") from error
            raise self._damaged(error) from error

    def _damaged(self, reason: object) -> ValueError:
        return ValueError(f"checkpoint {self.path} is not a checkpoint, or is damaged: {reason}")

    def _claim(
        self, fingerprint: Mapping[str, str], earlier: Callable[[], Mapping[str, str]]
    ) -> None:
        run = self._database.execute
        kinds = [kind for (kind,) in run("SELECT type FROM sqlite_master")]
        application, version = (
            run(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
        )
        if not kinds and not application:
            for statement in _SCHEMA:
                run(statement)
        elif application != _APPLICATION or not {"table", "index"}.issuperset(kinds):
            raise self._damaged("it is another program's database")
        elif version > _VERSION:
            raise ValueError(
                f"checkpoint {self.path} has format version {version}, but this release reads up "
                f"to {_VERSION}; upgrade qsurrogate"
            )
        stored = dict(run("SELECT part, fingerprint FROM problem"))
        if not stored and run("SELECT 1 FROM chunks LIMIT 1").fetchone() is None:
            self._database.executemany("INSERT INTO problem VALUES (?, ?)", fingerprint.items())
        elif stored != fingerprint:
            old = earlier()
            parts = [
                p for p, text in fingerprint.items() if stored.get(p, "") not in (text, old.get(p))
            ]
            if parts or stored.keys() != fingerprint.keys():
                raise ValueError(
                    f"checkpoint {self.path} holds samples for another "
                    f"{' and '.join(parts) or 'problem'}; use another path"
                )
            self._database.executemany("REPLACE INTO problem VALUES (?, ?)", fingerprint.items())

    def note(self, key: str) -> str | None:
        with self._translated():
            if self._database.execute("PRAGMA user_version").fetchone()[0] < 2:
                return None
            row = self._database.execute("SELECT text FROM notes WHERE key = ?", (key,)).fetchone()
        return None if row is None else str(row[0])

    def set_note(self, key: str, text: str) -> None:
        with self._version_2() as run:
            run("REPLACE INTO notes VALUES (?, ?)", (key, text))

    @contextlib.contextmanager
    def _version_2(self) -> Iterator[Callable[..., object]]:
        """A transaction on the tables of version 2. A file stays at 1 until it needs them."""
        with self._translated(), self._database:
            for statement in ("BEGIN IMMEDIATE", *_UPGRADE):
                self._database.execute(statement)
            yield self._database.execute

    def has_other_centers(self, center: str) -> bool:
        with self._translated():
            query = "SELECT 1 FROM chunks WHERE center != ? LIMIT 1"
            return self._database.execute(query, (center,)).fetchone() is not None

    def add(self, center: str, axes: str, shifts: csr_array, samples: Samples) -> None:
        errors = np.empty(0) if samples.errors is None else samples.errors
        arrays = (shifts.indptr, shifts.indices, shifts.data, samples.values, errors)
        blobs = [
            np.asarray(array, kind).tobytes() for array, kind in zip(arrays, _TYPES, strict=True)
        ]
        row = (center, axes, *blobs, _checksum(center, axes, blobs))
        with self._translated():
            self._database.execute("INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def chunks(self, center: str, observables: int) -> Iterator[tuple[str, csr_array, Samples]]:
        """The axes, shifts and samples of each chunk around a centre, oldest first."""
        last = 0
        while True:
            # One row at a time, so that no lock is held against another writer in between.
            with self._translated():
                rows = self._database.execute(
                    "SELECT id, axes, starts, columns, shifts, samples, errors, checksum "
                    "FROM chunks WHERE center = ? AND id > ? ORDER BY id LIMIT 1",
                    (center, last),
                ).fetchall()
            if not rows:
                return
            previous, (last, axes, *blobs, checksum) = last, rows[0]
            try:
                if last <= previous or _checksum(center, axes, blobs) != checksum:
                    raise ValueError("its checksum is wrong")
                yield axes, *_decode(blobs, observables)
            except (ValueError, TypeError, IndexError) as error:
                raise self._damaged(f"chunk {last}: {error}") from error


def _checksum(center: str, axes: str, blobs: list[bytes]) -> int:
    checksum = zlib.crc32(f"{center}{axes}".encode())
    for blob in blobs:
        checksum = zlib.crc32(blob, checksum)
    return checksum


def _decode(blobs: list[bytes], observables: int) -> tuple[csr_array, Samples]:
    arrays = (np.frombuffer(blob, kind) for blob, kind in zip(blobs, _TYPES, strict=True))
    starts, columns, amounts, values, errors = arrays
    shifts = as_csr(as_lists(starts, columns), int(columns.max(initial=0)) + 1, amounts)
    shifts.check_format()
    if not (np.isfinite(values).all() and np.isfinite(amounts).all()):
        raise ValueError("it holds NaN or infinity")
    shape = (shifts.shape[0], observables)
    return shifts, Samples(values.reshape(shape), errors.reshape(shape) if len(errors) else None)

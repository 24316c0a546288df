"""Samples in an SQLite file, one transaction a chunk, as docs/formats.md describes it."""

from __future__ import annotations

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base.aliases import PathLike
from .._base.arrays import as_csr, as_lists
from .._oracles.base import Samples

SCATTERED = "points of a polynomial"
"""How the key of the note begins that holds them."""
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
    "CREATE TABLE IF NOT EXISTS jobs (id TEXT PRIMARY KEY, center TEXT NOT NULL, "
    "axes TEXT NOT NULL, precision REAL, starts BLOB, columns BLOB, shifts BLOB, checksum INTEGER)",
    "PRAGMA user_version = 2",
)
_TYPES = ("<i8", "<i4", "<f8", "<f8", "<f8")


class Pending(NamedTuple):
    """A job that was submitted and not collected."""

    name: str
    axes: str
    precision: float | None
    shifts: csr_array


class Checkpoint:
    """``earlier`` gives what earlier releases may have stored for any part of the fingerprint.

    Without a fingerprint, the file is only looked at.
    """

    def __init__(
        self,
        path: PathLike,
        fingerprint: Mapping[str, str] | None,
        earlier: Callable[[], Collection[str]],
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self.path = os.fspath(path)
        self._read: set[str] = set()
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
        self, fingerprint: Mapping[str, str] | None, earlier: Callable[[], Collection[str]]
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
        if fingerprint is None:
            return
        stored = dict(run("SELECT part, fingerprint FROM problem"))
        if not stored and run("SELECT 1 FROM chunks LIMIT 1").fetchone() is None:
            self._database.executemany("INSERT INTO problem VALUES (?, ?)", fingerprint.items())
        elif stored != fingerprint:
            old = earlier()
            parts = [p for p, text in fingerprint.items() if stored.get(p, "") not in (text, *old)]
            if parts or stored.keys() != fingerprint.keys():
                raise ValueError(
                    f"checkpoint {self.path} holds samples for another "
                    f"{' and '.join(parts) or 'problem'}; use another path"
                )
            self._database.executemany("REPLACE INTO problem VALUES (?, ?)", fingerprint.items())

    def note(self, key: str) -> str | None:
        with self._translated():
            rows = self._newer_rows("SELECT text FROM notes WHERE key = ?", key)
        return str(rows[0][0]) if rows else None

    def _newer_rows(self, query: str, key: str) -> list[Any]:
        has_tables = self._database.execute("PRAGMA user_version").fetchone()[0] >= 2
        return self._database.execute(query, (key,)).fetchall() if has_tables else []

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

    def has_samples(self, apart_from: str = "") -> bool:
        """Whether any centre but the one given has some."""
        with self._translated():
            query = "SELECT 1 FROM chunks WHERE center != ? LIMIT 1"
            return self._database.execute(query, (apart_from,)).fetchone() is not None

    def has_note(self, pattern: str) -> bool:
        """``pattern`` is one of SQL, for the key."""
        with self._translated():
            return bool(self._newer_rows("SELECT 1 FROM notes WHERE key LIKE ?", pattern))

    def unread_labels(self) -> set[str]:
        """Those of the centres with samples, or a job for some, that nobody has asked for yet."""
        with self._translated():
            rows = self._database.execute("SELECT DISTINCT center FROM chunks").fetchall()
            rows += self._newer_rows("SELECT center FROM jobs WHERE id != ?", "")
        return {label for (label,) in rows} - self._read

    def label_of_points(self, shifts: csr_array) -> str | None:
        """That of the chunks that start with these points off the grid, up to rounding."""
        query = (
            "SELECT center, starts, columns, shifts FROM chunks WHERE id IN "
            "(SELECT min(id) FROM chunks GROUP BY center) AND length(starts) <= ?"
        )
        if not shifts[:1].nnz:
            return None
        with self._translated():
            rows = self._database.execute(query, (8 * len(shifts.indptr),)).fetchall()
        for label, *blobs in rows:
            with contextlib.suppress(ValueError, TypeError, IndexError):
                stored = _decode_shifts(blobs)
                own = shifts[: stored.shape[0]]
                same = stored.nnz and np.array_equal(stored.indices, own.indices)
                if same and np.allclose(stored.data, own.data, rtol=1e-12, atol=1e-15):
                    return str(label)
        return None

    def add(
        self, center: str, axes: str, shifts: csr_array, samples: Samples, job: str | None = None
    ) -> None:
        """``job`` is the one that they came from, which is then no longer pending."""
        errors = np.empty(0) if samples.errors is None else samples.errors
        blobs = _encode(shifts, samples.values, errors)
        row = (center, axes, *blobs, _checksum(center, axes, blobs))
        with self._translated(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            self._database.execute("INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            if job is not None:
                self._database.execute("DELETE FROM jobs WHERE id = ?", (job,))

    def add_job(self, center: str, job: Pending) -> None:
        blobs = _encode(job.shifts)
        row = (
            job.name,
            center,
            job.axes,
            job.precision,
            *blobs,
            _checksum(center, job.axes, blobs),
        )
        with self._version_2() as run:
            run("REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def drop_job(self, name: str) -> None:
        with self._version_2() as run:
            run("DELETE FROM jobs WHERE id = ?", (name,))

    def jobs(self, center: str) -> Iterator[Pending]:
        query = (
            "SELECT id, axes, precision, starts, columns, shifts, checksum "
            "FROM jobs WHERE center = ?"
        )
        with self._translated():
            rows = self._newer_rows(query, center)
        for name, axes, precision, *blobs, checksum in rows:
            try:
                if _checksum(center, axes, blobs) != checksum:
                    raise ValueError("its checksum is wrong")
                yield Pending(
                    str(name), axes, precision and float(precision), _decode_shifts(blobs)
                )
            except (ValueError, TypeError, IndexError) as error:
                raise self._damaged(f"job {name}: {error}") from error

    def chunks(self, center: str) -> Iterator[tuple[str, csr_array, Samples]]:
        """The axes, shifts and samples of each chunk around a centre, oldest first."""
        last = 0
        self._read.add(center)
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
                yield axes, *_decode(blobs)
            except (ValueError, TypeError, IndexError) as error:
                raise self._damaged(f"chunk {last}: {error}") from error


def holds_grid(path: PathLike) -> bool:
    """Whether there is a fit on a grid to resume. A file that is no checkpoint is refused."""
    if isinstance(path, str | os.PathLike) and not os.path.lexists(path):
        return False
    with contextlib.closing(Checkpoint(path, None, list)) as checkpoint:
        return checkpoint.has_samples() and not checkpoint.has_note(f"{SCATTERED}%")


def _checksum(center: str, axes: str, blobs: list[bytes]) -> int:
    checksum = zlib.crc32(f"{center}{axes}".encode())
    for blob in blobs:
        checksum = zlib.crc32(blob, checksum)
    return checksum


def _encode(shifts: csr_array, *more: Any) -> list[bytes]:
    arrays = (shifts.indptr, shifts.indices, shifts.data, *more)
    return [np.asarray(array, kind).tobytes() for array, kind in zip(arrays, _TYPES, strict=False)]


def _decode_shifts(blobs: list[bytes]) -> csr_array:
    starts, columns, amounts = map(np.frombuffer, blobs[:3], _TYPES)
    shifts = as_csr(as_lists(starts, columns), int(columns.max(initial=0)) + 1, amounts)
    shifts.check_format()
    return shifts


def _decode(blobs: list[bytes]) -> tuple[csr_array, Samples]:
    shifts, (values, errors) = _decode_shifts(blobs), map(np.frombuffer, blobs[3:], _TYPES[3:])
    if not (np.isfinite(values).all() and np.isfinite(shifts.data).all()):
        raise ValueError("it holds NaN or infinity")
    shape = (shifts.shape[0], len(values) // max(1, shifts.shape[0]))
    return shifts, Samples(values.reshape(shape), errors.reshape(shape) if len(errors) else None)

"""Finished runs, kept on disk so that memory stays flat and an interrupted sweep can resume.

SQLite commits a batch whole or not at all, so a kill never damages the runs before it.
"""

import os
import sqlite3
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from uclf_checker.errors import InputError
from uclf_control.sweeps.job import Records
from uclf_model.reading.files import PathLike

PAGE = 2000


class Journal:
    """With no `path`, the file is a temporary one that goes with this object."""

    def __init__(self, path: PathLike | None, fingerprint: str, dtype: np.dtype[np.void]) -> None:
        self.path, self.fingerprint, self.dtype = path, fingerprint, dtype
        with self._explained():
            name = "" if path is None else os.path.abspath(path)
            self._db = db = sqlite3.connect(name, check_same_thread=False)
            weakref.finalize(self, db.close)
            with db:
                db.execute("BEGIN IMMEDIATE")
                if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                    db.execute("CREATE TABLE runs (run INTEGER PRIMARY KEY, record BLOB)")
                    db.execute("CREATE TABLE sweep AS SELECT ? AS fingerprint", [fingerprint])
            if db.execute("SELECT fingerprint FROM sweep").fetchone() != (fingerprint,):
                raise InputError(
                    f"{path} holds a sweep with another certificate, seed or settings. "
                    "Repeat those to resume it, or choose another checkpoint file."
                )

    def add(self, records: Records) -> None:
        rows = [(int(record["run"]), record.tobytes()) for record in records]
        with self._explained(), self._db:
            self._db.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?)", rows)

    def done(self, runs: int) -> np.ndarray:
        """For each of the first `runs`, whether it is finished."""
        finished = np.zeros(runs, dtype=bool)
        for page in self.pages(runs):
            finished[page["run"]] = True
        return finished

    def pages(self, runs: int) -> Iterator[Records]:
        """The records of the first `runs`, in order, a few thousand at a time."""
        with self._explained():
            cursor = self._db.execute("SELECT record FROM runs WHERE run < ? ORDER BY run", [runs])
            while rows := cursor.fetchmany(PAGE):
                yield np.frombuffer(b"".join(row[0] for row in rows), self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy takes the records along, into a temporary file of its own."""
        return Journal, (None, self.fingerprint, self.dtype), list(self.pages(sys.maxsize))

    def __setstate__(self, pages: list[Records]) -> None:
        for page in pages:
            self.add(page)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            where = self.path or "a temporary file"
            raise InputError(
                f"cannot keep the sweep in {where}: {error}. Choose another path."
            ) from None

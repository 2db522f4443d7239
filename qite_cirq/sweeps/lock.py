"""Keep a second sweep out of a folder.

The filelock package would save a few lines, but it does not see the lock that release 0.1.0 holds.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from qite_compile.errors import InputError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """SQLite's file lock works on every system, ends with its process, and is not inherited by a fork."""
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(closing(sqlite3.connect(folder.absolute() / ".lock", timeout=0)))
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"another sweep is writing to {folder}") from None
            raise InputError(f"cannot lock {folder / '.lock'}: {error}") from None
        yield

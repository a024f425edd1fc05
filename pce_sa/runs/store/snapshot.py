"""A private copy of a store's database, taken without writing to the store."""

import contextlib
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path

ATTEMPTS = 40


def snapshot(database: Path) -> sqlite3.Connection:
    """Where locks do not reach the writer, a copy may be torn; then another is taken."""
    for attempt in range(ATTEMPTS):
        copy = sqlite3.connect("", isolation_level=None)  # a temporary file of SQLite's own
        try:
            if database.exists():
                _copy(database, copy)
            if copy.execute("PRAGMA quick_check").fetchone() == ("ok",):
                return copy
        except (sqlite3.DatabaseError, FileNotFoundError) as error:
            if attempt == ATTEMPTS - 1 or (attempt > 2 and "not a database" in str(error)):
                raise
        copy.close()
        time.sleep(0.02 * attempt)
    raise sqlite3.DatabaseError("it is damaged, or changes too fast to be read from this host")


def _copy(database: Path, copy: sqlite3.Connection) -> None:
    # Even a reader makes files beside a database in WAL mode, as those of format 1 are.
    if not _is_wal(database):
        try:
            with contextlib.closing(
                sqlite3.connect(f"{database.as_uri()}?mode=ro", 120, uri=True)
            ) as source:
                source.execute("BEGIN")
                source.execute("SELECT count(*) FROM sqlite_master").fetchone()
                return source.backup(copy)
        except sqlite3.OperationalError:  # a journal needs rolling back, which is writing
            pass
    with tempfile.TemporaryDirectory() as folder:
        for suffix in "", "-journal", "-wal":
            if (part := Path(f"{database}{suffix}")).exists():
                shutil.copyfile(part, Path(folder, part.name))
        with contextlib.closing(sqlite3.connect(Path(folder, database.name))) as source:
            source.execute("PRAGMA journal_mode = DELETE")
            source.backup(copy)


def _is_wal(database: Path) -> bool:
    # Closing a file drops the locks that this process holds on it, so a writer's is not opened.
    if any(database.parent.glob("writers/*")):
        return Path(f"{database}-wal").exists()
    with open(database, "rb") as stream:
        return stream.read(20)[18:] == b"\2\2"

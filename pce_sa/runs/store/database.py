"""Finished runs in SQLite, each committed as it comes in."""

from __future__ import annotations

import base64
import contextlib
import json
import os
import socket
import sqlite3
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from pce_sa.errors import StoreError, StudyWarning, listing, warn
from pce_sa.runs.models.fingerprint import Fingerprint
from pce_sa.runs.outcome import Outcome
from pce_sa.runs.store import codec

FORMAT_VERSION = 1
APPLICATION_ID = 0x50434553  # "PCES"
DATABASE = "runs.sqlite"
RESERVE_BYTES = 2**20
# A run that took longer than this is worth an fsync, so that it survives a power cut too.
SYNC_AFTER_SECONDS = 0.5

_SCHEMA = (
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE runs (id TEXT PRIMARY KEY, point TEXT NOT NULL, layout TEXT, data BLOB,
       reason TEXT, log TEXT NOT NULL, duration REAL NOT NULL, finished REAL NOT NULL)""",
    "CREATE TABLE claims (id TEXT PRIMARY KEY, owner TEXT NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
# A crash never replaces a run that succeeded.
_PUT = """INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
    layout = excluded.layout, data = excluded.data, reason = excluded.reason, log = excluded.log,
    duration = excluded.duration, finished = excluded.finished
    WHERE excluded.reason IS NULL
    OR runs.reason IS NOT NULL AND (excluded.data IS NOT NULL OR runs.data IS NULL)"""


class Store:
    def __init__(self, folder: str | os.PathLike[str]):
        if not isinstance(folder, str | os.PathLike):
            raise StoreError(f"store must be the path of a folder; got {folder!r}.")
        self.folder = Path(folder).expanduser().resolve()
        self._owner = json.dumps(
            [socket.gethostname(), os.getpid(), psutil.Process().create_time(), uuid.uuid4().hex]
        )
        with self._guard("open"):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.folder / DATABASE, timeout=120, isolation_level=None)
            try:
                self._set_up()
                self._take_in_rescued()
            except BaseException:
                self._db.close()
                raise
        with contextlib.suppress(OSError):
            if not (self.folder / "reserve").exists():
                (self.folder / "reserve").write_bytes(os.urandom(RESERVE_BYTES))

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._db.execute("DELETE FROM claims WHERE owner = ?", (self._owner,))
        self._db.close()

    @contextlib.contextmanager
    def _guard(self, action: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"Cannot {action} the store {self.folder} ({error}). It must be a writable folder "
                "on a disk with free space. Finished runs are kept: mend that and run again."
            ) from error

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._guard("write to"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    def _set_up(self) -> None:
        self._check_format()
        for attempt in range(200):
            try:  # SQLite does not wait for this lock by itself
                self._db.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or attempt == 199:
                    raise
                time.sleep(0.05)
        self._db.execute("PRAGMA synchronous = NORMAL")
        with self._transaction() as db:
            if self._check_format() == 0:
                for statement in _SCHEMA:
                    db.execute(statement)

    def _check_format(self) -> int:
        version, application, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM "
            "pragma_user_version, pragma_application_id"
        ).fetchone()
        if tables and application != APPLICATION_ID:
            raise StoreError(
                f"{self.folder / DATABASE} is not a pce_sa store; choose another folder."
            )
        if version > FORMAT_VERSION:
            raise StoreError(
                f"The store {self.folder} has format {version}, from a "
                "newer pce_sa; upgrade to open it."
            )
        return int(version)

    def setting(self, name: str) -> Any:
        with self._guard("read"):
            row = self._db.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def remembered(self, name: str, decide: Callable[[], Any]) -> Any:
        """A decision made once, so that a resumed study takes the same path on any machine."""
        if self.setting(name) is None:
            value = json.dumps(decide())
            with self._transaction() as db:
                db.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", (name, value))
        return self.setting(name)

    def bind(self, model: Fingerprint, keep_runs: bool) -> None:
        """Tie the store to a model. Another model's runs are reused only with `keep_runs`."""
        with self._transaction() as db:
            known = self.setting("model")
            if known == vars(model):
                return
            in_use = (
                db.execute("SELECT 1 FROM runs WHERE data IS NOT NULL LIMIT 1").fetchone()
                or self.running()
            )
            if known and in_use and not keep_runs:
                if changed := _differences(known["firm"], model.firm):
                    raise StoreError(
                        f"The runs in {self.folder} were made by another model: {changed} changed. "
                        "Use a new store; or, if the change leaves the outputs as they were, keep "
                        "them by passing keep_runs=True (--keep-runs) once."
                    )
                warn(
                    f"Reusing the runs in {self.folder} although "
                    f"{_differences(known['loose'], model.loose)} "
                    "changed. If that alters the outputs, use a new store; "
                    "if not, pass keep_runs=True once.",
                    StudyWarning,
                )
                return
            if known and not in_use:
                db.execute("DELETE FROM runs")  # only crashes, of a model that has since changed
            db.execute("REPLACE INTO settings VALUES ('model', ?)", (json.dumps(vars(model)),))

    def get(self, run_id: str) -> Outcome | None:
        with self._guard("read"):
            query = "SELECT layout, data, reason, log, duration, finished FROM runs WHERE id = ?"
            row = self._db.execute(query, (run_id,)).fetchone()
        return row and Outcome(codec.decode(*row[:2]), *row[2:])

    def put(self, point: Mapping[str, Any], outcome: Outcome) -> None:
        """Commit a run. If that fails, the run goes to a rescue file before the error is raised."""
        outcome.finished = time.time()
        reason, log = (
            text and text.encode(errors="replace").decode()
            for text in (outcome.reason, outcome.log)
        )
        row = (
            codec.run_id(point),
            json.dumps(point),
            *codec.encode(outcome.outputs),
            reason,
            log,
            outcome.duration,
            outcome.finished,
        )
        try:
            with self._guard("write to"):
                level = "FULL" if outcome.duration > SYNC_AFTER_SECONDS else "NORMAL"
                self._db.execute(f"PRAGMA synchronous = {level}")
            with self._transaction() as db:
                db.execute(_PUT, row)
                db.execute("DELETE FROM claims WHERE id = ?", row[:1])
        except StoreError:
            self._rescue(row)
            raise

    def claim(self, run_id: str, rejected: Outcome | None) -> Outcome | bool:
        """True if the run is ours to make, False while another process has it, or its outcome."""
        with self._transaction() as db:
            stored = self.get(run_id)
            if stored and (rejected is None or stored.finished > rejected.finished):
                return stored
            row = db.execute("SELECT owner FROM claims WHERE id = ?", (run_id,)).fetchone()
            if row and row[0] != self._owner and _alive(row[0]):
                return False
            db.execute("REPLACE INTO claims VALUES (?, ?)", (run_id, self._owner))
            return True

    def running(self) -> int:
        with self._guard("read"):
            owners = self._db.execute(
                "SELECT owner, count(*) FROM claims GROUP BY owner"
            ).fetchall()
        return sum(count for owner, count in owners if _alive(owner))

    def totals(self) -> tuple[int, int, float]:
        """Runs that succeeded, runs that failed, and seconds spent on all."""
        with self._guard("read"):
            query = "SELECT count(*) - count(reason), count(reason), total(duration) FROM runs"
            return self._db.execute(query).fetchone()

    def _rescue_folders(self) -> list[Path]:
        elsewhere = f"pce_sa-rescue-{codec.run_id({'store': str(self.folder)})}"
        return [self.folder, Path(tempfile.gettempdir()) / elsewhere]

    def _rescue(self, row: tuple[Any, ...]) -> None:
        """Free the reserve and write the run beside the database, or else on the temporary disk."""
        text = json.dumps([*row[:3], row[3] and base64.b64encode(row[3]).decode(), *row[4:]])
        for folder in self._rescue_folders():
            with contextlib.suppress(OSError):
                (self.folder / "reserve").unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                folder.mkdir(mode=0o700, exist_ok=True)
                (folder / f"{row[0]}.partial").write_text(text)
                (folder / f"{row[0]}.partial").replace(folder / f"{row[0]}.rescued")
                return

    def _take_in_rescued(self) -> None:
        own, shared = self._rescue_folders()
        # The temporary disk is everyone's: take from it only what the store's owner wrote.
        ours = shared.is_dir() and shared.stat().st_uid == (own / DATABASE).stat().st_uid
        for path in [*own.glob("*.rescued"), *(shared.glob("*.rescued") if ours else ())]:
            with contextlib.suppress(FileNotFoundError):  # another process was quicker
                row = json.loads(path.read_text())
                with self._transaction() as db:
                    db.execute(_PUT, (*row[:3], row[3] and base64.b64decode(row[3]), *row[4:]))
                path.unlink()


def _differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    return listing(
        sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name)), 4
    )


def _alive(owner: str) -> bool:
    """A claim from another machine cannot be checked, so it holds nobody up."""
    host, pid, started, _ = json.loads(owner)
    try:
        process = psutil.Process(pid)
        same = host == socket.gethostname() and abs(process.create_time() - started) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False

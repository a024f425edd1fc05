"""Finished runs in SQLite, each committed as it comes in."""

import contextlib
import json
import os
import socket
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pce_sa.errors import StoreError, StudyWarning, listing, warn
from pce_sa.read_files import note_read
from pce_sa.runs.jobs.job import Job, is_alive
from pce_sa.runs.jobs.supervisor import birth
from pce_sa.runs.models.fingerprint import Fingerprint
from pce_sa.runs.outcome import Outage, Outcome
from pce_sa.runs.store import codec
from pce_sa.runs.store.lease import Lease, writing_hosts
from pce_sa.runs.store.rescue import make_reserve, rescue, rescued
from pce_sa.runs.store.snapshot import snapshot

FORMAT_VERSION = 3
APPLICATION_ID = 0x50434553  # "PCES"
DATABASE = "runs.sqlite"
# Once a store holds a run this slow, every write is synced, so that it survives a power cut too.
SYNC_AFTER_SECONDS = 0.1

# What takes a store from each format to the next.
_MIGRATIONS = (
    (
        "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        """CREATE TABLE runs (id TEXT PRIMARY KEY, point TEXT NOT NULL, layout TEXT, data BLOB,
           reason TEXT, log TEXT NOT NULL, duration REAL NOT NULL, finished REAL NOT NULL)""",
        "CREATE TABLE claims (id TEXT PRIMARY KEY, owner TEXT NOT NULL) WITHOUT ROWID",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ),
    (
        "ALTER TABLE runs ADD COLUMN details TEXT",
        "CREATE TABLE planned (id TEXT PRIMARY KEY, point TEXT NOT NULL) WITHOUT ROWID",
    ),
    (),  # the tables stay, but a reader of format 2 would misread jobs, leases and batches
)
# A crash never replaces a run that gave something.
_PUT = """INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
    layout = excluded.layout, data = excluded.data, reason = excluded.reason, log = excluded.log,
    duration = excluded.duration, finished = excluded.finished, details = excluded.details
    WHERE excluded.data IS NOT NULL OR runs.data IS NULL"""


class Store:
    """With `look`, it is a private copy: nothing is written, and a writer is not disturbed."""

    def __init__(self, folder: str | os.PathLike[str], *, look: bool = False):
        if not isinstance(folder, str | os.PathLike):
            raise StoreError(f"store must be the path of a folder; got {folder!r}.")
        self.folder, self.look = Path(folder).expanduser().resolve(), look
        note_read(self.folder / DATABASE)
        self._owner = json.dumps(
            [socket.gethostname(), os.getpid(), birth(os.getpid()), uuid.uuid4().hex]
        )
        self._lease: Lease | None = None
        with self._guard("open"), contextlib.ExitStack() as undo:
            if look:
                self._db = snapshot(self.folder / DATABASE)
            else:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._lease = Lease(self.folder)
                undo.callback(self._lease.end)
                self._db = sqlite3.connect(self.folder / DATABASE, 120, isolation_level=None)
            undo.callback(self._db.close)
            self._set_up()
            for row in rescued(self.folder, remove=not look):
                with self._transaction() as db:
                    db.execute(_PUT, row)
            if not look:
                self._drop_unfinished_jobs_of_format_2()
            undo.pop_all()
        if not look:
            make_reserve(self.folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error, StoreError):
            with self._transaction() as db:
                db.execute("DELETE FROM claims WHERE owner = ?", (self._owner,))
            self._db.execute("PRAGMA journal_mode = DELETE")  # leaves no empty journal behind
        self._db.close()
        if self._lease:
            self._lease.end()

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
        if self._db.in_transaction:
            yield self._db
            return
        if self._lease:
            self._lease.check()
        with self._guard("write to"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    def _set_up(self) -> None:
        self._format()
        # WAL needs memory that all users of the database share, which two hosts cannot.
        for attempt in range(200):
            try:  # SQLite does not wait for this lock by itself
                self._db.execute("PRAGMA journal_mode = TRUNCATE")
                break
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or attempt == 199:
                    raise
                time.sleep(0.05)
        with self._transaction() as db:
            for version in range(self._format(), FORMAT_VERSION):
                for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                    db.execute(statement)
                if version == 1:
                    self._move_readers()
            slowest = db.execute("SELECT max(duration) FROM runs").fetchone()[0]
        self._synced = slowest is not None and not 0 < slowest <= SYNC_AFTER_SECONDS
        self._db.execute(f"PRAGMA synchronous = {'FULL' if self._synced else 'OFF'}")

    def _move_readers(self) -> None:
        """Format 1 counted a command's readers as part of the model; now each run has its own."""
        model = self.setting("model")
        if not model or "command" not in model["firm"]:
            return
        keys = [key for key in model["firm"] if key.startswith("output ")]
        readers = {key.removeprefix("output "): model["firm"].pop(key) for key in keys}
        self._db.execute("REPLACE INTO settings VALUES ('model', ?)", (json.dumps(model),))
        self._db.execute(
            "UPDATE runs SET details = ? WHERE data IS NOT NULL AND duration > 0",
            (json.dumps({"readers": readers}),),
        )

    def _drop_unfinished_jobs_of_format_2(self) -> None:
        """Such a job has no `home`. One that has ended is collected like any other."""
        jobs = [
            job
            for job in map(Job, sorted(self.folder.glob("jobs/*")))
            if (description := job.description) and "home" not in description and not job.end
        ]
        if jobs:
            warn(
                f"The store {self.folder} has {len(jobs)} runs that an earlier pce_sa started and "
                "that have not ended. They cannot be followed, and will be made again; end them if "
                "they are still queued or running. What they wrote stays in "
                f"{listing([str(job.folder) for job in jobs], 4)}. Finished runs are all kept.",
                StudyWarning,
            )
        for job in jobs:
            job.release(keep_folder=True)

    def _format(self) -> int:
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

    def note_aimed(self, ids: Iterable[str]) -> None:
        """These runs were placed for a question."""
        if new := [(f"aimed {key}", "true") for key in ids if not self.was_aimed(key)]:
            with self._transaction() as db:
                db.executemany("INSERT OR IGNORE INTO settings VALUES (?, ?)", new)

    def was_aimed(self, run_id: str) -> bool:
        return bool(self.setting(f"aimed {run_id}"))

    def bind(self, model: Fingerprint, keep_runs: bool) -> None:
        """Tie the store to a model. Another model's runs are reused only with `keep_runs`."""
        with self._transaction() as db:
            known = self.setting("model")
            own = {part: getattr(model, part) for part in ("firm", "loose", "programs")}
            if known == own:
                return
            firm, loose = model.differences(Fingerprint(**known)) if known else ([], [])
            gave = "SELECT 1 FROM runs WHERE data IS NOT NULL OR details LIKE '%\"readers\": {%'"
            jobs = any(self.folder.glob("jobs/*"))
            in_use = db.execute(gave).fetchone() or self.running() or jobs
            if in_use and firm and not keep_runs:
                raise StoreError(
                    f"The runs in {self.folder} were made by another model: {listing(firm, 4)} "
                    "changed. Use a new store; or, if the change leaves the outputs as they were, "
                    "keep them by passing keep_runs=True (--keep-runs) once."
                )
            if in_use and loose and not keep_runs:
                warn(
                    f"Reusing the runs in {self.folder} although {listing(loose, 4)} changed. If "
                    "that alters the outputs, use a new store; if not, pass keep_runs=True once.",
                    StudyWarning,
                )
                return
            if known and not in_use:
                db.execute("DELETE FROM runs")  # only crashes, of a model that has since changed
            programs = (known or {}).get("programs", {}) | model.programs
            value = json.dumps(own | {"programs": programs})
            db.execute("REPLACE INTO settings VALUES ('model', ?)", (value,))

    def get(self, run_id: str) -> Outcome | None:
        with self._guard("read"):
            columns = "layout, data, reason, log, duration, finished, details"
            row = self._db.execute(f"SELECT {columns} FROM runs WHERE id = ?", (run_id,)).fetchone()
        if not row:
            return None
        details = json.loads(row[6]) if row[6] else {}
        details["outage"] = Outage.RETRY if details.get("outage") else None
        return Outcome(codec.decode(row[0], row[1], self.folder), *row[2:6], **details)

    def put(self, point: Mapping[str, Any], outcome: Outcome, replace: bool = False) -> None:
        """Commit a run. If that fails, the run goes to a rescue file before the error is raised.

        `replace` lets a failure take the place of outputs that no longer hold.
        """
        outcome.finished = time.time()
        reason, log = (
            text and text.encode(errors="replace").decode()
            for text in (outcome.reason, outcome.log)
        )
        details = {
            "outage": bool(outcome.outage),
            "folder": outcome.folder,
            "readers": outcome.readers,
        }
        row = (
            codec.run_id(point),
            json.dumps(point),
            *codec.encode(outcome.outputs, None if self.look else self.folder),
            *(reason, log, outcome.duration, outcome.finished),
            json.dumps(details) if any(details.values()) else None,
        )
        try:
            # A run of no known duration was made elsewhere, and may have taken days.
            if not self._synced and not 0 < outcome.duration <= SYNC_AFTER_SECONDS:
                with self._guard("write to"):
                    self._synced = bool(self._db.execute("PRAGMA synchronous = FULL"))
            with self._transaction() as db:
                for table in "claims", "planned", *["runs"] * replace:
                    db.execute(f"DELETE FROM {table} WHERE id = ?", row[:1])
                db.execute(_PUT, row)
        except StoreError:
            if not self.look:
                rescue(self.folder, row)
            raise

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Commit many writes at once."""
        with self._guard("write to"):
            self._synced = bool(self._db.execute("PRAGMA synchronous = FULL"))
        with self._transaction():
            yield

    def mark_outage(self, run_ids: Iterable[str]) -> None:
        with self._transaction() as db:
            for key in run_ids:
                for (details,) in db.execute(
                    "SELECT details FROM runs WHERE id = ?", (key,)
                ).fetchall():
                    marked = json.dumps(json.loads(details or "{}") | {"outage": True})
                    db.execute("UPDATE runs SET details = ? WHERE id = ?", (marked, key))

    def plan(self, points: Iterable[Mapping[str, Any]]) -> None:
        """Note points that are handed out, so that they are known by these digits from now on."""
        with self._transaction() as db:
            rows = ((codec.run_id(point), json.dumps(point)) for point in points)
            db.executemany("INSERT OR IGNORE INTO planned VALUES (?, ?)", rows)

    def points(self, finished: bool = False) -> list[tuple[str, dict[str, Any]]]:
        """By id: all that are known, or those whose runs gave outputs, the earliest first."""
        query = "SELECT id, point FROM runs UNION ALL SELECT id, point FROM planned"
        if finished:
            query = "SELECT id, point FROM runs WHERE data IS NOT NULL ORDER BY rowid"
        with self._guard("read"):
            return [(key, json.loads(point)) for key, point in self._db.execute(query)]

    def claim(self, point: Mapping[str, Any], rejected: Outcome | None) -> Outcome | bool:
        """True if the run is ours to make, False while another process has it, or its outcome."""
        run_id = codec.run_id(point)
        with self._transaction() as db:
            stored = self.get(run_id)
            if stored and (rejected is None or stored.finished != rejected.finished):
                return stored
            row = db.execute("SELECT owner FROM claims WHERE id = ?", (run_id,)).fetchone()
            if row and row[0] != self._owner and _is_here(row[0]):
                return False
            db.execute("REPLACE INTO claims VALUES (?, ?)", (run_id, self._owner))
            db.execute("INSERT OR IGNORE INTO planned VALUES (?, ?)", (run_id, json.dumps(point)))
            return True

    def running(self) -> int:
        """Runs that a living process has claimed."""
        with self._guard("read"):
            owners = self._db.execute(
                "SELECT owner, count(*) FROM claims GROUP BY owner"
            ).fetchall()
        hosts = writing_hosts(self.folder) - {socket.gethostname()}
        return sum(n for owner, n in owners if _is_here(owner) or json.loads(owner)[0] in hosts)

    def has_succeeded(self) -> bool:
        with self._guard("read"):
            return bool(self._db.execute("SELECT 1 FROM runs WHERE data IS NOT NULL").fetchone())


def _is_here(owner: str) -> bool:
    host, pid, started, _ = json.loads(owner)
    return bool(host == socket.gethostname() and is_alive(pid, started))

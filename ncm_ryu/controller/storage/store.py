"""The state file: what the controller has promised, in SQLite. Each write is on disk when it returns."""

import contextlib
import fcntl
import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ncm_ryu.controller.model.detour import Detour, Detours
from ncm_ryu.controller.model.errors import StateError
from ncm_ryu.controller.model.flooding import Cables, FloodPorts
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.session import Sender, Session, Stream
from ncm_ryu.controller.model.topology import Host
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.controller.storage.records import (
    config_record,
    detours_record,
    hosts_record,
    lan_record,
    read_config,
    read_detours,
    read_hosts,
    read_lan,
    read_session,
    session_record,
)
from optimizer.export.database import DatabaseFormat, pragma
from topologies import BadInput, NcmError

FORMAT = 1
_DATABASE = DatabaseFormat(
    b"NCMR",
    FORMAT,
    "CREATE TABLE records (kind TEXT, id INTEGER, json TEXT NOT NULL, crc INTEGER NOT NULL, PRIMARY KEY (kind, id))",
)


class Learned(NamedTuple):
    """What the controller has found out by itself, and needs after a restart before it can find it out again."""

    hosts: Mapping[str, Host]
    port_macs: Mapping[Port, str]
    flood_ports: FloodPorts
    senders: Mapping[Stream, Sender]
    cables: Cables
    """Every known link, as its tail and its head."""
    detours: Mapping[Stream, Detours]
    diverted: frozenset[Detour]


@dataclass(frozen=True)
class Saved:
    """What the file held at start-up. `config` is the last one from the API, unless the configuration file changed."""

    config: TopologyConfig
    sessions: tuple[Session, ...]
    automatic: tuple[Session, ...]
    learned: Learned


class Store:
    def __init__(self, path: Path, configured: TopologyConfig) -> None:
        """Locks the file and reads all of it into `saved`. A file that is refused is left as it was."""
        self._path, self._configured = path, zlib.crc32(json.dumps(config_record(configured)).encode())
        self._unsaved: dict[int, Session] = {}
        self._lock = _lock(path)
        self._database = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1)
        try:
            self._check()
            self.saved = self._read(configured)
        except BaseException:
            self.close()
            raise

    def save_session(self, session: Session, *, may_wait: bool = False) -> None:
        """With `may_wait`, a write that fails is left for `catch_up`, and raises nothing."""
        try:
            self._put("session", session.id, session_record(session))
        except StateError:
            if not may_wait:
                raise
            self._unsaved[session.id] = session
        else:
            self._unsaved.pop(session.id, None)

    def catch_up(self) -> None:
        """Write the sessions that have had to wait."""
        for session in list(self._unsaved.values()):
            self.save_session(session)

    def delete_session(self, number: int) -> None:
        self._write("DELETE FROM records WHERE kind = 'session' AND id = ?", number)
        self._unsaved.pop(number, None)

    def save_config(self, config: TopologyConfig) -> None:
        self._put("description", 0, {"configured": self._configured, "given": config_record(config)})

    def save_learned(self, learned: Learned | None, automatic: Iterable[Session], removed: Iterable[int]) -> None:
        """Write these, and remove the automatic sessions with the ids in `removed`, all or nothing."""
        self._write("BEGIN")
        try:
            if learned:
                self._put("hosts", 0, hosts_record(learned.hosts))
                self._put("lan", 0, lan_record(learned.port_macs, learned.flood_ports, learned.senders, learned.cables))
                self._put("detours", 0, detours_record(learned.detours, learned.diverted))
            for session in automatic:
                self._put("automatic", session.id, session_record(session))
            for number in removed:
                self._write("DELETE FROM records WHERE kind = 'automatic' AND id = ?", number)
            self._write("COMMIT")
        except StateError:
            with contextlib.suppress(sqlite3.Error):
                self._database.rollback()
            raise

    def close(self) -> None:
        self._database.close()
        os.close(self._lock)

    def _put(self, kind: str, number: int, record: object) -> None:
        """Write one record with a checksum, because SQLite checks its own structure but not the text in it."""
        text = json.dumps(record, separators=(",", ":"))
        self._write("REPLACE INTO records VALUES (?, ?, ?, ?)", kind, number, text, zlib.crc32(text.encode()))

    def _write(self, statement: str, *values: object) -> None:
        try:
            self._database.execute(statement, values)
        except sqlite3.Error as error:
            raise StateError(f"cannot write the state file {self._path}: {error}; check the disk") from None

    def _check(self) -> None:
        try:
            if not pragma(self._database, "page_count") and not self._path.stat().st_size:
                _DATABASE.create(self._database)
            elif not _DATABASE.matches(self._database, self._path):
                raise self._refusal("is not a state file of ncm-ryu")
            elif (verdict := pragma(self._database, "integrity_check")) != "ok":
                raise self._refusal(f"is damaged ({verdict.splitlines()[-1]})")
        except (sqlite3.Error, UnicodeError) as error:
            raise self._refusal(f"is damaged ({error})") from None

    def _read(self, config: TopologyConfig) -> Saved:
        sessions: dict[str, list[Session]] = {"session": [], "automatic": []}
        learned = Learned({}, {}, FloodPorts(), {}, frozenset(), {}, frozenset())
        try:
            for kind, number, text, crc in self._database.execute(
                "SELECT kind, id, json, crc FROM records ORDER BY id"
            ):
                if zlib.crc32(text.encode()) != crc:
                    raise ValueError(f"the checksum of {kind} {number} is wrong")
                record = json.loads(text)
                if kind in sessions:
                    sessions[kind].append(read_session(number, record, automatic=kind == "automatic"))
                elif kind == "hosts":
                    learned = learned._replace(hosts=read_hosts(record))
                elif kind == "lan":
                    learned = Learned(learned.hosts, *read_lan(record), learned.detours, learned.diverted)
                elif kind == "detours":
                    detours, diverted = read_detours(record)
                    learned = learned._replace(detours=detours, diverted=diverted)
                elif kind == "description" and record["configured"] == self._configured:
                    config = read_config(record["given"])
        except (sqlite3.Error, NcmError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise self._refusal(f"is damaged ({error})") from None
        return Saved(config, tuple(sessions["session"]), tuple(sessions["automatic"]), learned)

    def _refusal(self, problem: str) -> BadInput:
        return BadInput(
            f"{self._path} {problem}, and was left as it is; restore a copy, or move it away to start afresh"
        )


def _lock(path: Path) -> int:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise BadInput(f"cannot open the state file {path}: {error.strerror}; set state_file in [ncm]") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise NcmError(f"another controller is using {path}; stop it, or set another state_file in [ncm]") from None
    return descriptor

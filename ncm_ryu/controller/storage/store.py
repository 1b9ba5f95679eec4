"""The state file: what the controller has promised, in SQLite. Each write is on disk when it returns."""

import fcntl
import json
import os
import sqlite3
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ncm_ryu.controller.model.errors import StateError
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.topology import Host
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.controller.storage.records import config_record, read_config, read_session, session_record
from optimizer.export.database import DatabaseFormat, pragma
from topologies import BadInput, NcmError

FORMAT = 1
_DATABASE = DatabaseFormat(
    b"NCMR",
    FORMAT,
    "CREATE TABLE records (kind TEXT, id INTEGER, json TEXT NOT NULL, crc INTEGER NOT NULL, PRIMARY KEY (kind, id))",
)


@dataclass(frozen=True)
class Saved:
    """What the file held at start-up. `config` is the last one from the API, unless the configuration file changed."""

    config: TopologyConfig
    sessions: tuple[Session, ...]
    hosts: Mapping[str, Host]


class Store:
    def __init__(self, path: Path, configured: TopologyConfig) -> None:
        """Locks the file and reads all of it into `saved`. A file that is refused is left as it was."""
        self._path, self._configured = path, zlib.crc32(json.dumps(config_record(configured)).encode())
        self._lock = _lock(path)
        self._database = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1)
        try:
            self._check()
            self.saved = self._read(configured)
        except BaseException:
            self.close()
            raise

    def save_session(self, session: Session) -> None:
        self._put("session", session.id, session_record(session))

    def delete_session(self, number: int) -> None:
        self._write("DELETE FROM records WHERE kind = 'session' AND id = ?", number)

    def save_config(self, config: TopologyConfig) -> None:
        self._put("description", 0, {"configured": self._configured, "given": config_record(config)})

    def save_hosts(self, hosts: Mapping[str, Host]) -> None:
        self._put("hosts", 0, [(address, *host.port, host.mac) for address, host in hosts.items()])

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
        sessions, hosts = [], {}
        try:
            for kind, number, text, crc in self._database.execute(
                "SELECT kind, id, json, crc FROM records ORDER BY id"
            ):
                if zlib.crc32(text.encode()) != crc:
                    raise ValueError(f"the checksum of {kind} {number} is wrong")
                record = json.loads(text)
                if kind == "session":
                    sessions.append(read_session(number, record))
                elif kind == "hosts":
                    hosts = {address: Host(Port(dpid, port), mac) for address, dpid, port, mac in record}
                elif kind == "description" and record["configured"] == self._configured:
                    config = read_config(record["given"])
        except (sqlite3.Error, NcmError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise self._refusal(f"is damaged ({error})") from None
        return Saved(config, tuple(sessions), hosts)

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

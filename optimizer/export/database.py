"""Marks an SQLite file with its kind and format version, and checks both when the file is opened again."""

import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from topologies import BadInput


@dataclass(frozen=True, slots=True)
class DatabaseFormat:
    """One kind of SQLite file. `application_id` is four bytes, and `schema` is the SQL that creates its tables."""

    application_id: bytes
    version: int
    schema: str

    def create(self, database: sqlite3.Connection) -> None:
        """Mark an empty database and create its tables, in one transaction."""
        database.executescript(f"""
            BEGIN;
            PRAGMA application_id = {int.from_bytes(self.application_id)};
            PRAGMA user_version = {self.version};
            {self.schema};
            COMMIT;
        """)

    def matches(self, database: sqlite3.Connection, path: Path) -> bool:
        """Whether the database is of this kind. Raises BadInput if it is, but has a newer format version."""
        if pragma(database, "application_id") != int.from_bytes(self.application_id):
            return False
        if (version := pragma(database, "user_version")) > self.version:
            raise BadInput(f"{path} has format {version}, and this release reads {self.version}; upgrade ncm-ryu")
        return True


def pragma(database: sqlite3.Connection, name: str) -> Any:
    """Read the first value that an SQLite pragma returns."""
    return database.execute(f"PRAGMA {name}").fetchone()[0]

"""Keeps each finished run of a series on disk, so that an interrupted series can go on."""

import dataclasses
import hashlib
import json
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulation.reports.files import prepare_folder, save_json

FORMAT = 1


class Journal:
    """The entries that were made with one set of settings.

    They lie in a folder that is named by a digest of the settings, so other settings can neither read nor replace them.
    """

    def __init__(self, out: Path, settings: object) -> None:
        self.folder = out / "journal" / _digest([FORMAT, settings])

    def read(self, key: object) -> Any:
        """Return the entry, or None if it is missing or damaged."""
        path = self._path(key)
        try:
            entry = json.loads(path.read_bytes())
            if entry["digest"] == _digest([key, entry["value"]]):
                return entry["value"]
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            pass
        print(f"note: {path} is damaged, so its run is measured again", file=sys.stderr)
        return None

    def write(self, key: object, value: object) -> None:
        prepare_folder(self.folder)
        save_json(self._path(key), {"format": FORMAT, "key": key, "digest": _digest([key, value]), "value": value})

    def has_neighbours(self) -> bool:
        """Whether the output folder also holds runs with other settings."""
        return any(each != self.folder for each in self.folder.parent.glob("*"))

    def clear(self) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)

    def _path(self, key: object) -> Path:
        return self.folder / f"{_digest(key)}.json"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(_canonical(value)).encode()).hexdigest()[:16]


def _canonical(value: object) -> object:
    """Turn a value into JSON that is the same in every process, whatever the order of its sets."""
    if dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.compare}
    if isinstance(value, Mapping):
        return sorted(([str(key), _canonical(inner)] for key, inner in value.items()), key=lambda pair: str(pair[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, list | tuple):
        return [_canonical(inner) for inner in value]
    return value if value is None or isinstance(value, int | float) else str(value)

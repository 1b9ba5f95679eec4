"""Loads the algorithms of a study: built-in ones by name, and a user's plugins from a file or a module."""

import functools
import importlib
import sys
import types
import zlib
from dataclasses import dataclass
from pathlib import Path

from optimizer.evolution.problem import Searcher
from optimizer.evolution.registry import ABLATIONS, INITIALIZATIONS, SEARCHERS, Baseline
from topologies import BadInput

BUILT_IN: dict[str, Searcher] = {**SEARCHERS, **ABLATIONS, **INITIALIZATIONS}


@dataclass(frozen=True, slots=True)
class Plugin:
    """A user's algorithm: `function` in the file or module `place`.

    A file's text is kept in `source`, so a cluster's workers need no copy. A module must be installed on them. This
    class's repr is part of a task's key in the journal, so its name and fields must not change.
    """

    place: str
    function: str
    source: bytes | None


AlgorithmSpec = str | Plugin
"""The name of a built-in algorithm, or a plugin."""


def read_plugin(text: str, folder: Path) -> Plugin:
    """Read a plugin given as `file.py:function` or `package.module:function`, and check that it loads."""
    place, _, function = text.rpartition(":")
    if not place or not function.isidentifier():
        raise BadInput(f"plugins: {text!r} must be like 'mine.py:search' or 'package.module:search'")
    try:
        plugin = Plugin(place, function, (folder / place).read_bytes() if place.endswith(".py") else None)
    except (OSError, ValueError) as error:
        raise BadInput(f"plugins: cannot read {folder / place}: {error}") from None
    load(plugin)
    return plugin


@functools.cache
def load(algorithm: AlgorithmSpec) -> Searcher:
    """Return the algorithm's function.

    Its libraries are imported here, so that the import does not count as run time.
    """
    if isinstance(algorithm, str):
        searcher = BUILT_IN[algorithm]
        return searcher.load() if isinstance(searcher, Baseline) else searcher
    try:
        found: Searcher = getattr(_module(algorithm), algorithm.function)
    except (Exception, SystemExit) as error:
        raise BadInput(f"cannot load {algorithm.place}:{algorithm.function}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise BadInput(f"{algorithm.place}:{algorithm.function} must be a function of a problem and a random generator")
    return found


def _module(plugin: Plugin) -> types.ModuleType:
    if plugin.source is None:
        return importlib.import_module(plugin.place)
    name = f"ncm_plugin_{zlib.crc32(plugin.source):08x}"
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(plugin.source, plugin.place, "exec"), module.__dict__)
    return module

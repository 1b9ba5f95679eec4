"""The algorithms that a study can run: ours by name, and a user's from a file or a module."""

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
    """A file travels as its `source`, so that a cluster's workers need no copy. A module must be installed there."""

    place: str
    function: str
    source: bytes | None


AlgorithmSpec = str | Plugin


def read_plugin(text: str, folder: Path) -> Plugin:
    """From `file.py:function` or `package.module:function`."""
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
    """Its libraries are imported now, so that no run is charged for that."""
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

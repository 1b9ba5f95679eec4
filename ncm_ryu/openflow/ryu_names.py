"""Lets an application that imports `ryu.*` run on os-ken, even where Ryu is installed."""

import importlib
import sys
import threading
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

from ncm_ryu.openflow.framework import PACKAGE, App, app_manager, hub, module


def provide_ryu() -> None:
    sys.meta_path.insert(0, _Aliases())


def framework_name(name: str) -> str:
    """os-ken's name for a module of Ryu's. Any other name stays."""
    first, dot, rest = name.partition(".")
    return PACKAGE + dot + rest if first == "ryu" else name


class _Aliases(MetaPathFinder, Loader):
    """`ryu.X` is the very module `os_ken.X`. A second copy would have event classes that nobody sends."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        real = framework_name(name)
        if real.startswith(f"{PACKAGE}.app.") and PathFinder.find_spec(real, path) is None:
            raise ImportError(_lacking(real.removeprefix(f"{PACKAGE}.")))
        return None if real == name else ModuleSpec(name, self)

    def exec_module(self, alias: ModuleType) -> None:
        if alias.__name__ == "ryu":
            app_manager.RyuApp = App
            module("exception").RyuException = module("exception").OSKenException
            hub.Event = threading.Event  # os-ken's own ignores the time-out of `wait`.
        sys.modules[alias.__name__] = importlib.import_module(framework_name(alias.__name__))


def _lacking(name: str) -> str:
    if "simple_" in name or "example_" in name:
        remedy = "copy that sample's file from Ryu, and name or import the copy"
    else:
        remedy = "an application that needs it runs only under Ryu's own manager (see docs/operating.md)"
    return f"this ryu-manager runs on os-ken, which has no ryu.{name}; {remedy}"

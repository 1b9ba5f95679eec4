"""Loads the applications that `ryu-manager` is given, with errors where the framework has assertions."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from ncm_ryu.openflow.framework import app_manager, module
from ncm_ryu.openflow.ryu_names import framework_name, provide_ryu
from ncm_ryu.openflow.versions import version_name
from topologies import BadInput


def load_applications(arguments: list[str]) -> Any:
    """Load each named module or file, and return the framework's manager, ready to instantiate them."""
    provide_ryu()
    names = [name for argument in arguments for name in argument.split(",") if name]
    manager = app_manager.AppManager.get_instance()
    # The framework's own finds the asking application by counting stack frames, and an alias adds some.
    app_manager.require_app = lambda app_name, api_style=False: names.append(app_name)
    while names:
        name = names.pop(0)
        _load(manager, name if Path(name).is_file() else framework_name(name))
    # A service may have been asked for by both its names, or as a context too.
    unique = {cls: name for name, cls in manager.applications_cls.items() if cls not in manager.contexts_cls.values()}
    manager.applications_cls = {name: cls for cls, name in unique.items()}
    _check_together(list(unique))
    return manager


def _load(manager: Any, name: str) -> None:
    file = Path(name)
    if (name.endswith(".py") or "/" in name or name.startswith(".")) and not file.is_file():
        raise BadInput(f"cannot load {name}: there is no such file")
    try:
        if file.is_file():  # After a syntax error, the framework would look for a module of that name.
            compile(file.read_bytes(), name, "exec")
        manager.load_apps([name])
    except (ImportError, SyntaxError, OSError) as error:
        raise BadInput(f"cannot load {name}: {error}") from None
    if name not in manager.applications_cls and not any(
        context.__module__ == name for context in manager.contexts_cls.values()
    ):
        logging.warning("%s defines no subclass of RyuApp, so nothing of it runs", name)


def _check_together(classes: list[Any]) -> None:
    for name, count in Counter(cls.__name__ for cls in classes).items():
        if count > 1:
            raise BadInput(f"two applications have a class {name}; name each file once, or rename one class")
    choosy = [cls for cls in classes if cls.OFP_VERSIONS is not None]
    if not set(module("ofproto.ofproto_protocol")._versions).intersection(*(cls.OFP_VERSIONS for cls in choosy)):
        spoken = "; ".join(f"{cls.__name__} speaks {', '.join(map(version_name, cls.OFP_VERSIONS))}" for cls in choosy)
        raise BadInput(f"the applications share no OpenFlow version ({spoken}); see their OFP_VERSIONS")

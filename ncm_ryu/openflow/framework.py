"""The one module that imports the OpenFlow framework: os-ken, or the original Ryu if its manager is running."""

import importlib
import sys
from typing import Any

from oslo_config.cfg import Error as ConfigError

IS_RYU = "ryu.base.app_manager" in sys.modules
PACKAGE = "ryu" if IS_RYU else "os_ken"


def module(name: str) -> Any:
    """Import a module of whichever framework is running. Both have the same modules."""
    return importlib.import_module(f"{PACKAGE}.{name}")


cfg, log, hub = module("cfg"), module("log"), module("lib.hub")
app_manager, _handler = module("base.app_manager"), module("controller.handler")
ofp, parser = module("ofproto.ofproto_v1_3"), module("ofproto.ofproto_v1_3_parser")
ofp_event = module("controller.ofp_event")
module("topology.switches")  # It registers --observe-links.

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp
HANDSHAKE_DISPATCHER, CONFIG_DISPATCHER = _handler.HANDSHAKE_DISPATCHER, _handler.CONFIG_DISPATCHER
DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls = _handler.DEAD_DISPATCHER, _handler.MAIN_DISPATCHER, _handler.set_ev_cls

__all__ = [
    "CONFIG_DISPATCHER",
    "DEAD_DISPATCHER",
    "HANDSHAKE_DISPATCHER",
    "IS_RYU",
    "MAIN_DISPATCHER",
    "PACKAGE",
    "App",
    "ConfigError",
    "app_manager",
    "cfg",
    "hub",
    "log",
    "module",
    "ofp",
    "ofp_event",
    "parser",
    "set_ev_cls",
]

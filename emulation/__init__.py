"""Emulates networks in Mininet: the `run_*.py` scripts, and `NcmNet` for your own experiments."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulation.testbed.ncmnet import NcmNet
    from emulation.testbed.stock import NcmHost, NcmSwitch

__all__ = ["NcmHost", "NcmNet", "NcmSwitch"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the small processes of this package start without Mininet."""
    if name not in __all__:
        raise AttributeError(f"module 'emulation' has no attribute {name!r}")
    return getattr(import_module(f"emulation.testbed.{'ncmnet' if name == 'NcmNet' else 'stock'}"), name)

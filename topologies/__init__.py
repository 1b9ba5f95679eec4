"""Networks and requests: the model, file readers and the built-in networks.

A file goes from its reader (see `formats.py`) to a `Draft`, and through `assembly.py` to a `Network`.

Every relay imports this package, so importing it loads no third-party library.
"""

from topologies.errors import BadInput, Infeasible, NcmError, NoPlanFound
from topologies.loading import load_network
from topologies.model import Link, LinkId, Network, Request

__all__ = [
    "BadInput",
    "Infeasible",
    "Link",
    "LinkId",
    "NcmError",
    "Network",
    "NoPlanFound",
    "Request",
    "load_network",
]

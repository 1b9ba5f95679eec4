"""Scapy's layers, loaded without its survey of the machine's interfaces and routes.

The controller uses none of those, and beside a Mininet of 600 interfaces the survey takes seven seconds.
"""

from scapy.config import conf
from scapy.interfaces import IFACES

conf.route_autoload = conf.route6_autoload = False
IFACES.reload = lambda: None  # type: ignore[method-assign]
try:
    from scapy.contrib import lldp
    from scapy.layers import igmp, inet, l2
    from scapy.utils import checksum
finally:
    del IFACES.reload

__all__ = ["checksum", "igmp", "inet", "l2", "lldp"]

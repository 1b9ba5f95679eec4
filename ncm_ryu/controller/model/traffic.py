"""The kinds of frame that the controller tells apart, and the matches that select each kind in a switch."""

from enum import Enum
from ipaddress import IPv4Network

from ncm_ryu.controller.model.addresses import LINK_LOCAL_GROUPS
from ncm_ryu.controller.model.rules import (
    ARP,
    CONTROLLER,
    ICMPV6,
    IGMP,
    IPV4,
    IPV6,
    LLDP,
    Match,
    Priority,
    Rule,
    match,
    rule,
)
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE, DATA_ETHERTYPE

BROADCAST_MAC = "ff:ff:ff:ff:ff:ff"
ND_TYPES = (135, 136)
"""The ICMPv6 types of a neighbour solicitation and a neighbour advertisement."""
MLD_TYPES = (130, 131, 132, 143)
"""The ICMPv6 types of an MLD query, an MLDv1 report, an MLDv1 done message and an MLDv2 report."""


class Traffic(Enum):
    LLDP = "LLDP"
    RELAY = "relay control"
    ARP = "ARP"
    IGMP = "IGMP"
    ND = "neighbour discovery"
    MLD = "MLD"
    MULTICAST = "multicast"
    """Data to a group beyond link-local scope."""
    BROADCAST = "broadcast"
    """Broadcasts and link-local multicast, which go to every host."""
    UNICAST = "unknown unicast"


def _ipv4_groups(groups: IPv4Network) -> Match:
    macs = "01:00:5e:00:00:00", "ff:ff:ff:80:00:00"
    return match(eth_type=IPV4, eth_dst=macs, ipv4_dst=(str(groups.network_address), str(groups.netmask)))


def _ipv6_scopes(scope: int, mask: int) -> Match:
    macs = "33:33:00:00:00:00", "ff:ff:00:00:00:00"
    return match(eth_type=IPV6, eth_dst=macs, ipv6_dst=(f"ff0{scope:x}::", f"ff0{mask:x}::"))


_UNICAST_MACS = "00:00:00:00:00:00", "01:00:00:00:00:00"
_MATCHES = {
    Traffic.LLDP: [match(eth_type=LLDP)],
    Traffic.RELAY: [match(eth_type=CONTROL_ETHERTYPE)],
    Traffic.ARP: [match(eth_type=ARP)],
    Traffic.IGMP: [match(eth_type=IPV4, ip_proto=IGMP)],
    Traffic.ND: [match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=each) for each in ND_TYPES],
    Traffic.MLD: [match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=each) for each in MLD_TYPES],
    # OpenFlow cannot say "all groups but the link-local ones", so that takes 20 IPv4 prefixes and 3 sets of scopes.
    Traffic.MULTICAST: [
        *map(_ipv4_groups, IPv4Network("224.0.0.0/4").address_exclude(LINK_LOCAL_GROUPS)),
        *(_ipv6_scopes(scope, mask) for scope, mask in ((3, 0xF), (4, 0xC), (8, 0x8))),
    ],
    Traffic.BROADCAST: [
        match(eth_type=IPV4, eth_dst=BROADCAST_MAC),
        _ipv4_groups(LINK_LOCAL_GROUPS),
        _ipv6_scopes(2, 0xF),
    ],
    Traffic.UNICAST: [match(eth_type=family, eth_dst=_UNICAST_MACS) for family in (IPV4, IPV6)],
}
CONTROL_TRAFFIC = (Traffic.LLDP, Traffic.RELAY, Traffic.ARP, Traffic.IGMP, Traffic.ND, Traffic.MLD)
"""The kinds that always go to the controller, and so never cross a link between switches."""


def matches(kind: Traffic, *, ipv6: bool) -> list[Match]:
    return [each for each in _MATCHES[kind] if ipv6 or ("eth_type", IPV6) not in each]


def base_rules(*, ipv6: bool, auto: bool) -> tuple[Rule, ...]:
    """The rules that every switch holds, whatever the topology."""
    control = [each for kind in CONTROL_TRAFFIC for each in matches(kind, ipv6=ipv6)]
    new_streams = matches(Traffic.MULTICAST, ipv6=ipv6) if auto else []
    return (
        *(rule(Priority.CONTROL, [CONTROLLER], each) for each in control),
        *(rule(Priority.LAN, [CONTROLLER], each) for each in new_streams),
        # This keeps any flooding rule away from coded frames that no plan expects.
        rule(Priority.STRAY_STREAM, [], match(eth_type=DATA_ETHERTYPE)),
    )

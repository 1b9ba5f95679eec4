"""Reads a Mininet `Topo` into a network of switches, and hosts with their own links."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Interface
from typing import Any

from mininet.topo import Topo

from emulation.testbed.layout import FIRST_ADDRESS, Access, Host, described_link
from emulation.testbed.link_options import KEYWORDS, LinkOptions, read_link_options
from topologies import BadInput, LinkId, Network
from topologies.limits import MAX_NAME_LENGTH
from topologies.names import clean
from topologies.wording import joined, listed, shown

_LINK_KEYWORDS = {*KEYWORDS, "oneway", "params1", "params2", "node1", "node2"}
_MECHANICS = {
    *("isSwitch", "dpid", "mac", "protocols", "failMode", "datapath", "listenPort", "stp", "inNamespace"),
    *("port1", "port2", "addr1", "addr2", "intfName1", "intfName2", "intf", "fast", "use_htb", "use_hfsc", "use_tbf"),
}
"""Keywords that say how Mininet is to build a node or a link. The testbed has its own way, with the same result."""
_PLAIN_CLASSES = {"Host", "OVSSwitch", "OVSBridge", "UserSwitch", "Link", "TCLink", "TCULink"}


@dataclass(frozen=True)
class TopoNetwork:
    """What a `Topo` describes. `network` has only the switches, and its `notes` say what was left out.

    `hosts` are in the order in which the `Topo` added them. `options` holds the keywords of each link of `network`.
    """

    network: Network
    hosts: tuple[Host, ...]
    options: Mapping[LinkId, LinkOptions]


def read_topo(topo: Topo, name: str) -> TopoNetwork:
    """Read a topology, and refuse one that cannot be emulated. `name` stands for it in messages and results."""
    try:
        return _read(topo, name)
    except BadInput as error:
        raise BadInput(f"topology {name}: {error}") from None


def _read(topo: Topo, name: str) -> TopoNetwork:
    nodes = list(topo.nodes(sort=False))
    for node in nodes:
        if not (isinstance(node, str) and 0 < len(node) <= MAX_NAME_LENGTH and node == clean(node)):
            raise BadInput(f"a node's name must be a line of printable text with no outer spaces, not {shown(node)}")
    switches = tuple(topo.switches())
    if not switches:
        raise BadInput("it has no switch; add one with addSwitch")
    access: dict[str, list[Access]] = {node: [] for node in nodes if not topo.isSwitch(node)}
    options: dict[LinkId, LinkOptions] = {}
    parallel = Counter[frozenset[str]]()
    infos = _links_by_port(topo)
    for info in infos:
        first, second = info["node1"], info["node2"]
        forward, backward = _directions(info)
        if first in access and second in access:
            raise BadInput(f"a link joins the hosts {first} and {second}, but hosts do not forward; add a switch")
        if first in access:
            access[first].append(Access(second, forward, backward))
        elif second in access:
            access[second].append(Access(first, backward, forward))
        else:
            key = parallel[frozenset((first, second))]
            parallel[frozenset((first, second))] += 1
            options[LinkId(first, second, key)] = forward
            if backward.usable:
                options[LinkId(second, first, key)] = backward

    notes = _ignored([topo.nodeInfo(node) for node in nodes], infos)
    addresses = _addresses(topo, notes)
    if alone := [host for host, own in access.items() if not own]:
        notes.append(f"hosts with no link are left out: {listed(alone)}")
    hosts = tuple(Host(host, own[0].node, addresses[host], len(own), tuple(own)) for host, own in access.items() if own)
    links = tuple(described_link(link, each) for link, each in options.items())
    return TopoNetwork(Network(name, switches, links, notes=tuple(notes)), hosts, options)


def _links_by_port(topo: Topo) -> list[dict[str, Any]]:
    """Return the links' keywords in a fixed order, in which each host's links follow its port numbers."""

    def host_port(info: Mapping[str, Any]) -> int:
        ports = [info.get(f"port{end}") for end in (1, 2) if not topo.isSwitch(info[f"node{end}"])]
        return next((port for port in ports if isinstance(port, int)), -1)

    return sorted((info for *_, info in topo.links(sort=True, withKeys=True, withInfo=True)), key=host_port)


def _directions(info: Mapping[str, Any]) -> tuple[LinkOptions, LinkOptions]:
    first, second = info["node1"], info["node2"]
    try:
        if first == second:
            raise BadInput("a link must join two different nodes")
        if not all(isinstance(info.get(name) or {}, Mapping) for name in ("params1", "params2")):
            raise BadInput("params1 and params2 must be dicts")
        directions = read_link_options(info)
        if any(each.loss == 1 for each in directions):
            raise BadInput("a link that loses every frame cannot be discovered; leave it out, or give oneway=True")
    except BadInput as error:
        raise BadInput(f"the link from {first} to {second}: {error}") from None
    return directions


def _ignored(nodes: Sequence[Mapping[str, Any]], links: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return notes that name the keywords that have no effect, which may be misspelled ones."""
    notes = []
    directions = [info.get(name) or {} for info in links for name in ("params1", "params2")]
    for kind, infos, known in (("node", nodes, {"ip"}), ("link", [*links, *directions], _LINK_KEYWORDS)):
        keys = {
            str(key)
            for info in infos
            for key, value in info.items()
            if value is not None and not (key == "cls" and getattr(value, "__name__", "") in _PLAIN_CLASSES)
        }
        if ignored := sorted(keys - known - _MECHANICS):
            notes.append(f"the testbed ignores these {kind} options: {joined(ignored)}")
    return notes


def _addresses(topo: Topo, notes: list[str]) -> dict[str, str]:
    """Number the hosts as Mininet does. Their own `ip` options hold if that leaves them all in one /8 network."""
    numbered = {host: FIRST_ADDRESS + index for index, host in enumerate(topo.hosts())}
    own = dict(numbered)
    for host in numbered:
        if text := topo.nodeInfo(host).get("ip"):
            try:
                own[host] = IPv4Interface(str(text)).ip
            except ValueError:
                raise BadInput(f"the ip of host {host} must be an IPv4 address, not {shown(text)}") from None
    first_bytes = {address.packed[0] for address in own.values()}
    if len(set(own.values())) < len(own) or len(first_bytes) > 1 or not first_bytes <= {*range(1, 224)} - {127}:
        notes.append(f"the hosts are numbered from {FIRST_ADDRESS}, as their own addresses do not form one network")
        own = numbered
    return {host: str(address) for host, address in own.items()}

"""Adds the switches, hosts and links of a layout to an `NcmNet`.

Names from users' files never reach Mininet, which pastes names into shell commands. The switches are s1, s2, … in the
network's order, and the hosts h1, h2, … in the layout's. The controller knows each by its name in the layout.
"""

from dataclasses import replace
from typing import Any

from emulation.testbed.layout import Access, Host, Layout
from emulation.testbed.link_options import LinkOptions
from topologies import Link, LinkId


def link_ends(layout: Layout) -> dict[LinkId, tuple[LinkOptions, LinkOptions]]:
    """Return, for each link, the options of its own direction and of the opposite one."""

    def options(link: Link) -> LinkOptions:
        own = layout.options.get(link.id, LinkOptions())
        shape = replace(
            own, mbps=layout.shaped_mbps(link), delay_ms=link.delay_ms, loss=layout.losses.get(link.id, 0.0)
        )
        rest = replace(shape, loss_burst=layout.loss_burst or own.loss_burst, mtu=own.mtu or layout.mtu)
        return replace(rest, cost=link.cost, usable=link.capacity_mbps > 0)

    ends = {}
    for duplex in layout.duplex_links():
        near = options(duplex.forward)
        far = options(duplex.backward) if duplex.backward else replace(near, loss=0.0, usable=False)
        ends[duplex.forward.id] = near, far
        if duplex.backward:
            ends[duplex.backward.id] = far, near
    return ends


def populate(net: Any, layout: Layout) -> dict[LinkId, tuple[Any, Any]]:
    """Add the layout to the network, and return the Mininet interfaces at each link's tail and head."""
    switches = {
        name: net.addSwitch(f"s{dpid}", label=name, relay=name in layout.relays, relay_mtu=layout.mtu)
        for dpid, name in enumerate(layout.network.nodes, 1)
    }
    ends, interfaces = link_ends(layout), {}
    for duplex in layout.duplex_links():
        forward = duplex.forward
        link = net.addLink(switches[forward.tail], switches[forward.head], directions=ends[forward.id])
        interfaces[forward.id] = link.intf1, link.intf2
        if duplex.backward:
            interfaces[duplex.backward.id] = link.intf2, link.intf1
    for number, host in enumerate(layout.hosts, 1):
        node = net.addHost(f"h{number}", ip=f"{host.address}/8", label=host.name, relay=host.links > 1)
        for access in host.access or _usual_access(layout, host):
            net.addLink(node, switches[access.node], directions=(access.up, access.down))
    return interfaces


def _usual_access(layout: Layout, host: Host) -> list[Access]:
    if host.links == 1:
        return [Access(host.node)]
    options = LinkOptions(layout.link_mbps, cost=0.0, mtu=layout.mtu)
    return [Access(host.node, options, options)] * host.links

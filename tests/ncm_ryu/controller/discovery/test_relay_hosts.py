"""The figures of a relay host's links."""

from ncm_ryu.controller.model.channel import PortState
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Relay, Topology
from ncm_ryu.controller.model.view import TopologyConfig, build_view
from ncm_ryu.relay.control.messages import Hello
from topologies import Link, Network


def capacities(ports, *listed):
    """The capacity of each of the host's living links, by its index. `listed` has a switch and a capacity for each."""
    topology = Topology()
    for dpid in (1, 2):
        topology.switch_up(dpid, f"s{dpid}", [PortState(number, "", True) for number in (1, 2)])
    topology.relays["h"] = Relay(Hello("h", 0, 2, 1500, "10.0.0.1", "", "", {}), ports)
    links = tuple(Link("h", switch, key, capacity_mbps=mbps) for key, (switch, mbps) in enumerate(listed))
    view = build_view(topology, TopologyConfig(Network("n", ("h", "s1", "s2"), links)))
    return {each.host_link: each.link.capacity_mbps for each in view.links.values() if each.link.tail == "h"}


def test_links_to_two_switches_each_get_their_own_figures():
    assert capacities({0: Port(1, 1), 1: Port(2, 1)}, ("s1", 3), ("s2", 7)) == {0: 3, 1: 7}


def test_a_parallel_link_keeps_its_figures_while_the_first_is_down():
    assert capacities({1: Port(1, 2)}, ("s1", 3), ("s1", 7)) == {1: 7}
    assert capacities({1: Port(1, 2)}, ("s1", 3)) == {1: 0}

"""Random events on the simulated network, with traffic flowing."""

import contextlib
import itertools

import networkx as nx
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from tests.ncm_ryu.controller.discovery.test_membership import IGMPv2_LG, IGMPv2_MR, tell
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.simulation import GROUP, Simulation
from topologies import NcmError

NETWORK = duplex("sa sb ab ax bx ay by xy az bz", "s", "x", 2)
CABLES = [link.id for link in NETWORK.links[::2]]
NODES = st.sampled_from(NETWORK.nodes)


class Chaos(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.sim = Simulation(NETWORK, "sxyz", igmp_query_s=3600, tick_s=0.02)
        self.sim.create(igmp=True, time_limit_s=0.01)
        self.cut, self.away, self.members, self.sent, self.numbers = set(), set(), set(), set(), itertools.count(0, 100)

    def send(self, count, gap_s):
        payloads = self.sim.stream("s", count, gap_s, first=next(self.numbers))
        self.sent.update(payloads)
        return payloads

    @rule(cable=st.sampled_from(CABLES))
    def toggle_link(self, cable):
        self.cut ^= {cable}
        self.sim.set_cable(cable, up=cable not in self.cut)

    @rule(node=NODES)
    def toggle_switch(self, node):
        self.away ^= {node}
        if node in self.away:
            self.sim.disconnect(node)
        else:
            self.sim.switches[node].table.clear()
            self.sim.connect(node)

    @rule(node=NODES)
    def toggle_relay(self, node):
        relay = self.sim.relays[node]
        relay.restart() if not relay.running else setattr(relay, "running", False)

    @rule(node=st.sampled_from("yz"))
    def toggle_member(self, node):
        if node not in self.away:
            self.members ^= {node}
            tell(self.sim, node, (IGMPv2_MR if node in self.members else IGMPv2_LG)(gaddr=GROUP), 0.01)

    @rule(rate=st.integers(1, 2))
    def change_rate(self, rate):
        with contextlib.suppress(NcmError):
            self.sim.change(self.session, rate=rate)

    @rule(node=NODES)
    def kill_controller_in_mid_repair(self, node):
        self.toggle_relay(node)
        self.sim.wait(self.sim.random.uniform(0, 3))
        self.sim.restart_controller(down_s=0.5, without=self.away)
        for member in self.members - self.away:
            self.sim.wait(1)
            tell(self.sim, member, IGMPv2_MR(gaddr=GROUP), 0)

    @property
    def session(self):
        return self.sim.controller.sessions.get(1)

    @invariant()
    def settles_on_exactly_the_wanted_rules_and_serves_whom_it_can(self):
        sim = self.sim
        self.send(40, 0.05)
        sim.wait(19)  # The longest hold of a flapping link, and more than the grace after a restart.
        supervisor = sim.controller.supervisor
        assert not supervisor._woken.is_set() and not any(retry.task for retry in supervisor._retries.values())
        deployment = self.session.current.deployment
        for node in sim.switches.keys() - self.away:
            assert sim.stream_rules().get(node, set()) == set(deployment.rules.get(sim.dpids[node], ()))
            assert set(sim.switches[node].group_table) == {flow.group for flow in sim.switches[node].table.values()} - {
                None
            }
            if sim.relays[node].running:
                assert set(sim.relays[node].recipes) == set(deployment.recipes.get(f"relay-{node}", ()))
        graph = nx.Graph(cable[:2] for cable in set(CABLES) - self.cut)
        graph.add_nodes_from(NETWORK.nodes)
        graph.remove_nodes_from(self.away)
        probe = self.send(4, 0.01)
        sim.wait(1)
        ends_work = {"s", "x"} <= set(graph) and sim.relays["s"].running and sim.relays["x"].running
        if ends_work and nx.has_path(graph, "s", "x"):
            assert sim.hosts["x"].datagrams()[-4:] == probe
        else:
            assert self.session.state == "degraded"
        for host in sim.hosts.values():
            assert len(set(host.datagrams())) == len(host.datagrams())
            assert set(host.datagrams()) <= self.sent

    def teardown(self):
        with self.sim:
            for node in self.away:
                self.sim.connect(node)
            for relay in self.sim.relays.values():
                relay.running = True
            self.sim.run(self.sim.controller.sessions.delete(1))
            self.sim.wait(5)
            assert self.sim.is_clean()


TestChaos = Chaos.TestCase
TestChaos.settings = settings(max_examples=8, stateful_step_count=10)

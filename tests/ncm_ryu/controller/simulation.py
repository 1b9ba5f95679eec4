"""The real controller and coders on simulated switches, cables and hosts, in virtual time."""

import asyncio
import random
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

from emulation.testbed.layout import lay_out
from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.channel import PortState
from ncm_ryu.controller.model.rules import Port, Priority
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.spec import DescriptionSpec, SessionChange, SessionRequest, parse
from ncm_ryu.controller.routing.planning import route
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.daemon.agent import Agent
from ncm_ryu.relay.recipes import Encode
from tests.ncm_ryu.controller.flow_table import CONTROLLER, FlowTable, TableChannel
from tests.ncm_ryu.controller.hosts import GROUP, SimulatedHost
from tests.ncm_ryu.controller.virtual_time import VirtualLoop
from topologies import load_network

KEY = b"k" * 32
_TO_CONTROLLER_S = 0.0005


class SimulatedRelay:
    def __init__(self, loop, name, links, host=None):
        self.loop, self.name, self.links, self.host = loop, name, links, host
        self.restart()

    def restart(self):
        self.coder, self.recipes, self.running = Coder(), (), True
        self.agent = Agent(self.name, self.host and self.host.address, KEY, self, self.loop.time())

    def apply(self, recipes):
        self.coder.apply(recipes)
        self.recipes = recipes

    def counters(self):
        return self.coder.counters()

    def segments(self):
        return self.coder.segments()

    @property
    def encodes(self):
        return any(isinstance(recipe, Encode) for recipe in self.recipes)

    def receive(self, link, frame):
        if not self.running:
            return
        if frame[12:14] == b"\x88\xb6":
            self._emit(self.agent.receive([frame], self.loop.time()))
        elif self.host and frame[12:14] != b"\x88\xb5" and frame[6:12].hex(":") != self.host.mac:
            self.host.receive(frame)
        else:
            self._emit(self.coder.feed(frame, self.loop.time(), link))

    def tick(self):
        if self.running and self.recipes:
            self._emit(self.coder.tick(self.loop.time()))
        if self.running and self.agent.hello_due_s <= self.loop.time():
            self._emit(self.agent.hellos([1600] * len(self.links), self.loop.time()))

    def _emit(self, frames):
        for link, frame in frames:
            self.host.receive(frame) if self.host and frame[12:14] == b"\x08\x00" else self.links[link](frame)


class Simulation:
    """Built from the testbed's own layout. `switches`, `hosts` and `relays` go by node name."""

    def __init__(
        self, network, host_nodes=None, host_links=1, *, capacity=10, mtu=1600, relays=None, tick_s=0.002, **settings
    ):
        network = load_network(network) if isinstance(network, str) else network
        self.request = network.request
        host_nodes = host_nodes or [self.request.source, *self.request.receivers]
        self.layout = lay_out(network, host_nodes, capacity, host_links)
        self.loop, self.random, self.mtu = VirtualLoop(), random.Random(0), mtu
        self._alone = settings.pop("alone", True)
        self._tick_s, self.port_mac, self.packet_ins = tick_s, "02:00:00:00:00:aa", []
        self.dpids = {node: dpid for dpid, node in enumerate(network.nodes, 1)}
        self.switches = {
            node: FlowTable(partial(self._transmit, node), partial(self._is_up, node)) for node in network.nodes
        }
        self.hosts, self.relays, self.channels, self.cables = {}, {}, {}, {}
        self.down, self.silent, self.carried = set(), set(), defaultdict(list)
        self.losses = {}
        self._far_ends, self._ports = {}, Counter()
        for cable in self.layout.duplex_links():
            self._add_cable(cable)
        for host in self.layout.hosts:
            self.add_host(host.node, host.address, host.links, host.node)
        for node in sorted(self.layout.relays if relays is None else relays):
            relay = self.relays[node] = SimulatedRelay(self.loop, f"relay-{node}", [])
            relay.links.append(self._plug(node, partial(relay.receive, 0)))
        self.settings = Settings(parse(DescriptionSpec, self.layout.topology_config()).config(), **settings)
        self._folder = tempfile.TemporaryDirectory(dir="/dev/shm")
        self.state_file = Path(self._folder.name, "state.db")
        self._tick_relays()
        self.run(self.start_controller())
        self.wait(3)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill_controller()
        self.loop.close()
        self._folder.cleanup()
        assert not self.loop.errors

    def kill_controller(self):
        """As by kill -9: whatever its tasks do on their way out reaches neither a switch nor the disk."""
        for channel in self.channels.values():
            channel.open = False
        if self.store:
            self.store.close()
        self.store = None
        while tasks := asyncio.all_tasks(self.loop):
            for task in tasks:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(tasks, timeout=0.001))

    def restart_controller(self, down_s=0, without=()):
        self.kill_controller()
        self.wait(down_s)
        self.run(self.start_controller(without))

    async def start_controller(self, without=()):
        async def route_here(job):
            await asyncio.sleep(0.05)
            return route(job)

        self.store = Store(self.state_file, self.settings.config)
        self.controller = Controller(self.settings, KEY, route_here, self.store)
        self.controller.start(alone=self._alone)
        for node in sorted(self.switches.keys() - set(without)):
            self.connect(node)

    def run(self, coroutine):
        return self.loop.run_until_complete(coroutine)

    def wait(self, seconds):
        self.run(asyncio.sleep(seconds))

    def wait_until(self, condition):
        for _ in range(5000):
            if condition():
                return
            self.wait(0.001)
        raise AssertionError("the condition did not hold within 5 s")

    def connect(self, node):
        channel = self.channels[node] = TableChannel(self.switches[node], self.random)
        ports = [self._state(node, number) for number in range(1, self._ports[node] + 1)]
        self.loop.call_soon(self.controller.switch_up, self.dpids[node], f"s{self.dpids[node]}", ports, channel)

    def disconnect(self, node):
        self.channels[node].open = False
        self.loop.call_soon(self.controller.switch_down, self.dpids[node], self.channels[node])

    def set_cable(self, link, *, up):
        for end in self.cables[link]:
            self.down.discard(end) if up else self.down.add(end)
        for node, number in self.cables[link]:
            if self.channels[node].open:
                self.announce_port(node, number)

    def set_loss(self, loss, *links):
        """Make these cables, or all, lose this share of their frames in both directions."""
        self.losses |= {end: loss for link in links or self.cables for end in self.cables[link]}

    def add_host(self, node, address, links=1, name=None):
        host = self.hosts[name or address] = SimulatedHost(address)
        if links > 1:
            host.relay = self.relays[f"VH-{node}"] = SimulatedRelay(self.loop, address, host.links, host)
        for link in range(links):
            host.links.append(self._plug(node, partial(host.relay.receive, link) if host.relay else host.receive))
        if node in self.channels:
            self.announce_port(node, self._ports[node])
        return host

    def add_hub(self, node, *addresses):
        """Hosts that share one port, and hear each other."""
        hosts = [self.hosts.setdefault(address, SimulatedHost(address)) for address in addresses]

        def repeat(sender, frame):
            for host in hosts:
                if host is not sender:
                    host.receive(frame)
            if sender:
                uplink(frame)

        uplink = self._plug(node, partial(repeat, None))
        for host in hosts:
            host.links.append(partial(self.loop.deliver, 0.0001, partial(repeat, host)))
        self.announce_port(node, self._ports[node])
        return hosts

    def add_port(self, node):
        """Returns the number of a new port that is not connected to anything, nor reported to the controller."""
        self._plug(node, lambda frame: None)
        return self._ports[node]

    def join_ports(self, one, other):
        """Put a cable between two ports, each a node and a number, in place of whatever they led to."""
        for near, (node, number) in ((one, other), (other, one)):
            self._far_ends[near] = partial(self.switches[node].receive, number), 0.001, self.mtu

    def put_host(self, node, number, address):
        """Put a new host on a port, in place of whatever it led to."""
        host = self.hosts[address] = SimulatedHost(address)
        self._far_ends[node, number] = host.receive, 0.0001, 1600
        host.links.append(partial(self.loop.deliver, 0.0001, partial(self.switches[node].receive, number)))
        return host

    def announce_port(self, node, number):
        """The news takes as long as a frame that is sent to the controller."""
        channel, changed = self.channels[node], partial(self.controller.port_changed, self.dpids[node])
        self.loop.deliver(_TO_CONTROLLER_S, lambda state: channel.open and changed(state), self._state(node, number))

    def spec(self, **fields):
        """The network's own request, with these changes. Hosts may be given by their node."""
        request = self.request
        body = {"source": request.source, "receivers": request.receivers, "rate": request.rate} if request else {}
        body |= {"group": GROUP} | fields
        return parse(SessionRequest, {name: value for name, value in body.items() if value is not None})

    def create(self, **fields):
        return self.run(self.controller.sessions.create(self.spec(**fields)))

    def change(self, session, **fields):
        return self.run(self.controller.sessions.change(session.id, parse(SessionChange, fields)))

    def stream(self, source, count, gap_s=0.001, group=GROUP, first=0):
        """Schedules `count` distinct datagrams of mixed sizes, and returns them."""
        sizes = (8, 700, 90, 1000, 301)
        payloads = [n.to_bytes(4) + self.random.randbytes(sizes[n % 5]) for n in range(first, first + count)]
        for number, payload in enumerate(payloads):
            self.loop.call_later(number * gap_s, self.hosts[source].send, payload, group)
        return payloads

    def stream_rules(self):
        """What the switches hold for multicast sessions, by node, leaving out their detours."""
        held = {
            node: {rule._replace(ways=()) for rule in table.rules() if rule.priority == Priority.STREAM}
            for node, table in self.switches.items()
        }
        return {node: rules for node, rules in held.items() if rules}

    def is_clean(self):
        groups = any(table.group_table or table.meter_table for table in self.switches.values())
        marked = any(rule.priority == Priority.MARKED for table in self.switches.values() for rule in table.rules())
        return not (self.stream_rules() or marked or groups or any(relay.recipes for relay in self.relays.values()))

    def _is_up(self, node, number):
        return (node, number) not in self.down

    def _state(self, node, number):
        return PortState(number, f"eth{number}", (node, number) not in self.down, self.port_mac)

    def _add_cable(self, cable):
        there, back = cable.forward, cable.backward or cable.forward
        self._ports.update([there.tail, there.head])
        ends = (there.tail, self._ports[there.tail]), (there.head, self._ports[there.head])
        self.cables[back.id], self.cables[there.id] = ends[::-1], ends
        for near, (node, number), link in ((*ends, there), (*ends[::-1], back)):
            self._far_ends[near] = (
                partial(self.switches[node].receive, number),
                link.delay_ms / 1000,
                self.mtu,
            )

    def _plug(self, node, receive):
        """Attach a device to a new port, and return the function by which it sends."""
        self._ports[node] += 1
        self._far_ends[node, self._ports[node]] = receive, 0.0001, 1600
        return partial(self.loop.deliver, 0.0001, partial(self.switches[node].receive, self._ports[node]))

    def _transmit(self, node, number, frame, in_port):
        if number == CONTROLLER:
            if node in self.channels and self.channels[node].open:
                self.packet_ins.append(frame)
                self.loop.deliver(
                    _TO_CONTROLLER_S, partial(self.controller.packet_in, Port(self.dpids[node], in_port)), frame
                )
        elif (port := (node, number)) not in self.down and port not in self.silent:
            receive, delay_s, mtu = self._far_ends[port]
            self.carried[port].append(frame)
            lost = port in self.losses and self.random.random() < self.losses[port]
            if len(frame) <= 14 + mtu and not lost:
                self.loop.deliver(delay_s, receive, frame)

    def _tick_relays(self):
        self.loop.call_later(self._tick_s, self._tick_relays)
        for relay in self.relays.values():
            relay.tick()

"""Times automatic multicast sessions beside Open vSwitch's IGMP snooping, and holds 1,000 of them. Needs root."""

import contextlib
import itertools
import json
import os
import re
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from ipaddress import IPv4Address
from pathlib import Path
from random import Random
from typing import Any

import click
from scale import missed_echoes, resident_mb

from emulation.system.isolation import isolate
from emulation.system.processes import run, wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.layout import Layout, lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import PORT, Receiver, Sender
from ncm_ryu.cli import Command
from topologies import Link, LinkId, Network
from topologies.generated import duplex

_TRIALS, _LINE = 20, 5
_SETTLED_S = 4
_SWITCHES, _LINKS, _HOSTS, _MEMBERS = 50, 200, 20, 2
_BYTES, _PROBE_MBPS = 100, 0.8
"""A timed stream has one datagram each millisecond."""
_SETTLE_S = 0.3
"""How long a stream runs before the timed join, and how long a member waits before the timed stream."""
_GROUPS = (str(IPv4Address("239.1.0.0") + number) for number in itertools.count(1))


def bare_layout(network: Network, host_nodes: tuple[str, ...]) -> Layout:
    """Lay a network out with no relay, and with links that neither delay nor limit these streams."""
    links = tuple(replace(link, delay_ms=0.0) for link in network.links)
    return replace(lay_out(replace(network, links=links), host_nodes, 1000.0), relays=frozenset())


def first_arrival_s(sender: Sender, receiver: Receiver) -> float:
    return min(wait_for(lambda: receiver.read(sender).times_s, "the first datagram").values())


def join_s(testbed: Testbed, source: str, member: str) -> float:
    """The time from a join to the first datagram of a stream that is already running."""
    group = next(_GROUPS)
    with Sender(testbed, source, group, _PROBE_MBPS, 30, sizes=(_BYTES,)) as sender:
        time.sleep(_SETTLE_S)
        joined_s = time.time()
        with Receiver(testbed, member, group) as receiver:
            return first_arrival_s(sender, receiver) - joined_s


def send_s(testbed: Testbed, source: str, member: str) -> float:
    """The time from the start of a stream to the first datagram at a host that has already joined."""
    group = next(_GROUPS)
    with Receiver(testbed, member, group) as receiver:
        time.sleep(_SETTLE_S)
        with Sender(testbed, source, group, _PROBE_MBPS, 30, sizes=(_BYTES,)) as sender:
            return first_arrival_s(sender, receiver) - sender.sent_s[0]


def summary_ms(times_s: list[float]) -> dict[str, float]:
    return {"median": round(1000 * statistics.median(times_s), 1), "worst": round(1000 * max(times_s), 1)}


def snoop(testbed: Testbed) -> None:
    """Replace the controller with snooping in every switch, set up so that only members get a group."""
    testbed.controller.kill()
    vswitch, only_members = testbed.net.switches[0].vswitch, "mcast-snooping-disable-flood-unregistered=true"
    for bridge in testbed.net.switches:
        vswitch.connect(bridge.name, None)
        vswitch.vsctl("set", "bridge", bridge.name, "mcast_snooping_enable=true", f"other_config:{only_members}")
        run("ovs-ofctl", "-O", "OpenFlow13", "replace-flows", bridge.name, "-", lines=["actions=NORMAL"])
    for interface, _ in testbed.interfaces.values():
        vswitch.vsctl("set", "port", interface, "other_config:mcast-snooping-flood-reports=true")


def on_a_line() -> dict[str, dict[str, dict[str, float]]]:
    nodes = tuple(f"n{number}" for number in range(_LINE))
    links = tuple(Link(*ends) for pair in itertools.pairwise(nodes) for ends in (pair, pair[::-1]))
    with Testbed(bare_layout(Network("line", nodes, links), (nodes[0], nodes[-1]))) as testbed:
        ends = [host.name for host in testbed.layout.hosts]

        def trials() -> dict[str, dict[str, float]]:
            kinds = {"join_ms": join_s, "send_ms": send_s}
            return {name: summary_ms([trial(testbed, *ends) for _ in range(_TRIALS)]) for name, trial in kinds.items()}

        ours = trials()
        snoop(testbed)
        return {"ours": ours, "snooping": trials()}


class HeldStream(Sender):
    """A stream with its members. It has no thread of its own, as there are too many for that."""

    def __init__(self, testbed: Testbed, source: str, *members: str) -> None:
        super().__init__(testbed, source, next(_GROUPS), 0, 0, sizes=(_BYTES,))
        self.receivers = [Receiver(testbed, member, self._group) for member in members]

    def send_one(self) -> None:
        self.sent_s.append(time.time())
        self._socket.sendto(self.datagram(len(self.sent_s) - 1), (self._group, PORT))

    def deliveries(self) -> Iterator[tuple[float, float | None]]:
        """For each datagram and member: when it was sent, and when it came, if it did."""
        for receiver in self.receivers:
            arrivals_s = receiver.read(self).times_s
            yield from ((sent_s, arrivals_s.get(number)) for number, sent_s in enumerate(self.sent_s))


@contextlib.contextmanager
def sending(streams: list[HeldStream]) -> Iterator[None]:
    """Send one datagram a second on each stream, evenly spread."""
    stop, start_s = threading.Event(), time.monotonic()

    def send() -> None:
        for count, stream in enumerate(itertools.cycle(streams)):
            if stop.wait(max(0.0, start_s + count / len(streams) - time.monotonic())):
                return
            stream.send_one()

    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(send)
        try:
            yield
        finally:
            stop.set()
        sent.result()  # A failure to send must not pass for a network that lost nothing.


def cpu_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def logged_s(testbed: Testbed, event: str) -> list[float]:
    """When the log first reported this event for each multicast session. Reading it does not load the controller."""
    time.sleep(0.2)
    found = re.findall(rf"^(\S+ \S+) INFO multicast session (\d+): {event}", testbed.controller.log.read_text(), re.M)
    return list({number: datetime.fromisoformat(when).timestamp() for when, number in reversed(found)}.values())


def under_load(count: int, hold_s: float) -> dict[str, Any]:
    network, random = duplex(_SWITCHES, _LINKS, _HOSTS, 1, seed=1), Random(1)
    assert network.request
    with Testbed(bare_layout(network, network.request.receivers), heavy=True) as testbed:
        hosts, pid = [host.name for host in testbed.layout.hosts], testbed.controller.process.pid
        idle_mb = resident_mb(pid)
        streams = [HeldStream(testbed, *random.sample(hosts, 1 + _MEMBERS)) for _ in range(count)]
        wait_for(lambda: testbed.controller.log.read_text().count(" joined ") >= count * _MEMBERS, "the joins")
        with sending(streams):
            wait_for(lambda: len(logged_s(testbed, r"\S+ joined")) >= count, "every tree", 120)
            trees_s, held_s, cpu_before_s = max(logged_s(testbed, r"\S+ joined")), time.time(), cpu_s(pid)
            time.sleep(hold_s)
            released_s, cpu_share, memory_mb = time.time(), (cpu_s(pid) - cpu_before_s) / hold_s, resident_mb(pid)
            joins_s = [join_s(testbed, *random.sample(hosts, 2)) for _ in range(_TRIALS)]

            busiest = max(testbed.api.call("GET", "/topology")["links"], key=lambda link: link["carried"])
            cut_s = time.time()
            Faults(testbed).link(LinkId(busiest["source"], busiest["target"], busiest["key"]), up=False)
            wait_for(lambda: logged_s(testbed, "repaired"), "the first repair", 120)
            wait_for(lambda: time.time() > max(logged_s(testbed, "repaired")) + _SETTLED_S, "the repairs", 120)
        repairs_s = logged_s(testbed, "repaired")
        deliveries = [list(stream.deliveries()) for stream in streams]
        echoes = missed_echoes(testbed)

    start_s, every = streams[0].sent_s[0], list(itertools.chain.from_iterable(deliveries))
    firsts_s = [min(each.arrivals.times_s.values()) for stream in streams for each in stream.receivers]
    lost_s = [sent_s for sent_s, came_s in every if came_s is None]
    return {
        "sessions": count,
        "all_deliver_s": round(max(firsts_s) - start_s, 2),
        "all_trees_s": round(trees_s - start_s, 2),
        "lost_while_starting": sum(sent_s < held_s for sent_s in lost_s),
        "due_while_held": sum(held_s <= sent_s < released_s for sent_s, _ in every),
        "lost_while_held": sum(held_s <= sent_s < released_s for sent_s in lost_s),
        "streams_with_loss_while_held": sum(
            any(came_s is None and held_s <= sent_s < released_s for sent_s, came_s in own) for own in deliveries
        ),
        "repeated": sum(each.arrivals.duplicated for stream in streams for each in stream.receivers),
        "cpu_share": round(cpu_share, 3),
        "memory_mb": {"idle": idle_mb, "held": memory_mb},
        "join_ms": summary_ms(joins_s),
        "repaired": len(repairs_s),
        "repair_s": round(max(repairs_s) - cut_s, 2),
        "last_loss_after_cut_s": round(max([cut_s, *lost_s]) - cut_s, 2),
        "missed_echoes": echoes,
    }


@click.command(cls=Command, help=__doc__)
@click.option("--sessions", type=click.IntRange(100, 4000), default=1000, show_default=True, help="How many to hold.")
@click.option("--hold", type=click.FloatRange(5, 600), default=60, show_default=True, help="Seconds to hold them.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(sessions: int, hold: float, as_json: bool) -> None:
    isolate()
    line = on_a_line()
    ratios = {kind: line["snooping"][kind]["median"] / ours["median"] for kind, ours in line["ours"].items()}
    result = {"ratio": ratios["join_ms"], "send_ratio": ratios["send_ms"], **line, "load": under_load(sessions, hold)}
    click.echo(json.dumps(result, indent=None if as_json else 1))


if __name__ == "__main__":
    main()

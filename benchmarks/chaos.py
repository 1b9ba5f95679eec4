"""Seeded random faults and membership changes under traffic, on real switches. Needs root."""

import contextlib
import json
import re
import sqlite3
import time
from collections import Counter
from collections.abc import Sequence
from random import Random
from typing import Any

import click

from emulation.system.isolation import isolate
from emulation.system.processes import run, wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Arrivals, Receiver, Sender
from ncm_ryu.cli import Command
from ncm_ryu.client import Unreachable
from topologies import NcmError
from topologies.generated import duplex

NAMED, JOINED = "239.1.1.1", "239.1.1.2"
_KINDS = {"link": 8, "switch": 3, "relay": 4, "member": 7, "empty": 1, "controller": 1}
"""The kinds of event and their weights. `empty` deletes all flows of one switch."""
_MAX_BROKEN = 2
_IN_PORT = 0xFFFFFFF8
Rules = set[tuple[int, int, str, frozenset[int]]]
"""Datapath id, ingress port, the stream's address or the group, and the outputs."""


class Chaos:
    """Applies random events to two multicast sessions: one names its receivers, and the other learns them by IGMP."""

    def __init__(self, testbed: Testbed, random: Random, stack: contextlib.ExitStack) -> None:
        self.testbed, self.random, self.faults = testbed, random, Faults(testbed)
        self.source, *self.hosts = (host.name for host in testbed.layout.hosts)
        self.broken: list[tuple[str, Any]] = []
        self.arrivals: list[Arrivals] = []
        self.receivers: dict[tuple[str, str], Receiver] = {}
        common = {"source": self.source, "rate": 2, "unit_mbps": 1, "time_limit_s": 0.2}
        testbed.api.call("POST", "/sessions", common | {"group": NAMED, "receivers": self.hosts[:3]})
        testbed.api.call("POST", "/sessions", common | {"group": JOINED, "igmp": True})
        self.senders = {
            group: stack.enter_context(Sender(testbed, self.source, group, 0.4, 7200, sizes=(900, 200, 1470)))
            for group in (NAMED, JOINED)
        }
        for host in self.hosts[:3]:
            self.toggle_member(NAMED, host)

    def toggle_member(self, group: str, host: str) -> None:
        """Make the host join the group, or leave it if it is a member."""
        if receiver := self.receivers.pop((group, host), None):
            receiver.read(self.senders[group])
            receiver.close()
        else:
            self.receivers[group, host] = Receiver(self.testbed, host, group)
            self.arrivals.append(self.receivers[group, host].arrivals)

    def apply_event(self) -> str:
        """Apply one event, and return its kind."""
        layout = self.testbed.layout
        [kind] = self.random.choices(list(_KINDS), weights=list(_KINDS.values()))
        if kind == "member":
            self.toggle_member(JOINED, self.random.choice(self.hosts))
        elif kind == "controller":
            self.testbed.controller.kill()
            self.testbed.start_controller()
        elif kind == "empty":
            run("ovs-ofctl", "-O", "OpenFlow13", "del-flows", self.random.choice(self.testbed.net.switches).name)
        elif len(self.broken) >= _MAX_BROKEN:
            return f"mend {self.restore()}"
        else:
            links = [link.id for link in layout.network.links]
            parts: Sequence[Any] = {"link": links, "switch": layout.network.nodes, "relay": sorted(layout.relays)}[kind]
            part = self.random.choice([each for each in parts if (kind, each) not in self.broken])
            self.broken.append((kind, part))
            getattr(self.faults, kind)(part, up=False)
        return kind

    def restore(self) -> str:
        """Clear a random one of the current faults, and return its kind."""
        kind, part = self.broken.pop(self.random.randrange(len(self.broken)))
        getattr(self.faults, kind)(part, up=True)
        return kind

    def settle(self) -> None:
        """Wait until every served receiver gets new datagrams, and the switches hold exactly the desired rules."""
        sent = {group: len(sender.sent_s) for group, sender in self.senders.items()}

        def settled() -> bool:
            newest = {key: each.read(self.senders[key[0]]).newest for key, each in self.receivers.items()}
            served = [(each["group"], name) for each in self.sessions() for name in each["served"]]
            flowing = all(newest.get(key, sent[key[0]]) >= sent[key[0]] for key in served)
            return flowing and bool(self.sessions()) and self.installed_rules() == self.desired_rules()

        wait_for(settled, f"the network to settle with {self.broken} broken", 40)

    def sessions(self) -> list[Any]:
        self.testbed.controller.check()
        try:
            return list(self.testbed.api.call("GET", "/sessions")["sessions"])
        except Unreachable:
            return []

    def desired_rules(self) -> Rules:
        """Read from the state file which rules the running switches should hold."""
        with contextlib.closing(sqlite3.connect(self.testbed.directory / "state.db")) as database:
            texts = database.execute("SELECT json FROM records WHERE kind = 'session'").fetchall()
        rules = [
            (dpid, dict(match), outputs) for (text,) in texts for dpid, _, match, outputs in json.loads(text)["rules"]
        ]
        return {
            (dpid, match["in_port"], match.get("eth_dst") or match["ipv4_dst"], frozenset(outputs))
            for dpid, match, outputs in rules
            if ("switch", self.testbed.layout.network.nodes[dpid - 1]) not in self.broken
        }

    def installed_rules(self) -> Rules:
        """Read the rules that the running switches do hold. A group that no flow uses counts as a rule."""
        found: Rules = set()
        for dpid, node in enumerate(self.testbed.layout.network.nodes, 1):
            if ("switch", node) in self.broken:
                continue
            flows, groups = (
                run("ovs-ofctl", "-O", "OpenFlow13", "--no-names", dump, self.testbed.node(node).name)
                for dump in ("dump-flows", "dump-groups")
            )
            buckets = dict(re.findall(r"group_id=(\d+),(.*)", groups))
            for port, address, actions in re.findall(
                r"priority=50000,.*in_port=(\d+).*_dst=([^ ,]+).* actions=(.*)", flows
            ):
                actions = buckets.get(actions.removeprefix("group:"), actions).replace("IN_PORT", f"output:{_IN_PORT}")
                found.add((dpid, int(port), address, frozenset(map(int, re.findall(r"output:(\d+)", actions)))))
            found |= {(dpid, 0, group, frozenset()) for group in buckets if f"group:{group}" not in flows}
        return found

    def finish(self) -> None:
        """Clear all faults and check for full service, then delete the sessions and check that no rule is left."""
        while self.broken:
            self.restore()

        def fully_served() -> bool:
            served = {
                (each["group"], name) for each in self.sessions() if not each["problems"] for name in each["served"]
            }
            return served == self.receivers.keys()

        wait_for(fully_served, "full service", 90)
        self.settle()
        for session in self.sessions():
            self.testbed.api.call("DELETE", f"/sessions/{session['id']}")
        if left := self.installed_rules():
            raise NcmError(f"rules are left over: {left}")


@click.command(cls=Command, help=__doc__)
@click.option("--events", type=click.IntRange(1, 2000), default=200, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(events: int, seed: int, as_json: bool) -> None:
    isolate()
    network = duplex(8, 28, 4, 2, seed)
    assert network.request
    layout = lay_out(network, [network.request.source, *network.request.receivers], 10.0)
    kinds, start_s = Counter[str](), time.monotonic()
    with Testbed(layout, "igmp_query_s = 2") as testbed, contextlib.ExitStack() as stack:
        chaos = Chaos(testbed, Random(seed), stack)
        try:
            for _ in range(events):
                kinds[chaos.apply_event()] += 1
                chaos.settle()
            chaos.finish()
        except NcmError as error:
            log = testbed.controller.log.read_text()[-3000:]
            raise NcmError(f"after {kinds.total()} events: {error}\n{chaos.sessions()}\n{log}") from None
        tracebacks = testbed.controller.log.read_text().count("Traceback")
    delivered = sum(len(each.times_s) for each in chaos.arrivals)
    wrong = {kind: sum(getattr(each, kind) for each in chaos.arrivals) for kind in ("corrupt", "duplicated")}
    figures = {"events": dict(kinds), "delivered": delivered, **wrong, "tracebacks": tracebacks}
    # There is no baseline here, so the headline figure is the share of deliveries that were right.
    result = {
        "ratio": delivered / (delivered + sum(wrong.values())),
        **figures,
        "seconds": round(time.monotonic() - start_s),
    }
    click.echo(json.dumps(result, indent=None if as_json else 1))
    if any(wrong.values()) or tracebacks:
        raise NcmError("something wrong was delivered, or the controller logged an exception")


if __name__ == "__main__":
    main()

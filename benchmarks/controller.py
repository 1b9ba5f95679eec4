"""Times link discovery beside stock os-ken's, and a request up to its first decoded datagram. Needs root."""

import contextlib
import json
import re
import statistics
import sys
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import click

from emulation.experiments.experiment import GROUP, multicast_session
from emulation.experiments.scenario import Scenario
from emulation.system.isolation import isolate
from emulation.system.openvswitch import set_controller_args
from emulation.system.processes import Daemon, run, wait_for
from emulation.testbed.network import CONTROLLER, Testbed
from emulation.testbed.traffic import Receiver, Sender
from ncm_ryu.cli import Command
from topologies import BadInput, NcmError, Request, load_network

_DISCOVERY_TIMEOUT_S = 35
_PROBE_MBPS = 0.016
"""20 datagrams a second, as more would keep two cores busy on 118 switches. The result includes the wait for one."""


class Discovery(NamedTuple):
    """How long a controller took to find its last link, and what `share` of the links it found.

    `seconds` counts from the first switch's connection, and `after_last_switch_s` from the last one's.
    """

    seconds: float
    after_last_switch_s: float
    share: float


def discover(testbed: Testbed, name: str, *arguments: object, one_by_one: bool) -> Discovery:
    """Empty the switches, start a controller, and time its link discovery from its log.

    The switches connect either `one_by_one`, as when Mininet starts, or all at once.
    """
    for bridge in testbed.net.switches:
        run("ovs-ofctl", "-O", "OpenFlow13", "del-flows", bridge.name)
    vswitch, names = testbed.net.switches[0].vswitch, [bridge.name for bridge in testbed.net.switches]
    vswitch.vsctl(*(word for each in names for word in ("--", "del-controller", each)))
    (testbed.directory / "state.db").unlink(missing_ok=True)
    controller: Daemon = testbed.spawn(name, sys.executable, "-m", "ncm_ryu.manager", *arguments)
    wait_for(lambda: ":6653" in run("ss", "-Hltn"), f"{name} to listen")
    for batch in [[each] for each in names] if one_by_one else [names]:
        vswitch.vsctl(*(word for each in batch for word in set_controller_args(each, CONTROLLER)))
    expected = 2 * len(list(testbed.layout.duplex_links()))

    def logged(pattern: str) -> dict[str, float]:
        found = re.findall(rf"^(\S+ \S+) INFO {pattern}$", controller.log.read_text(), re.MULTILINE)
        return {what: datetime.fromisoformat(when).timestamp() for when, what in reversed(found)}

    def complete() -> bool:
        controller.check()
        time.sleep(0.5)  # Reading the log must not slow the controller down.
        return len(logged(r"link (\S+) is up")) >= expected

    with contextlib.suppress(NcmError):
        wait_for(complete, "all links", _DISCOVERY_TIMEOUT_S)
    controller.check()
    controller.kill()
    links, switches = logged(r"link (\S+) is up").values(), logged(r"switch (.+) connected").values()
    return Discovery(round(max(links) - min(switches), 3), round(max(links) - max(switches), 3), len(links) / expected)


def start_up_s(testbed: Testbed, request: Request) -> float:
    """Measure the time from sending the request until every receiver has a datagram, without the search time."""
    name = {node: testbed.layout.host_at(node).name for node in (request.source, *request.receivers)}
    receivers = [Receiver(testbed, name[node], GROUP) for node in request.receivers]
    with Sender(testbed, name[request.source], GROUP, _PROBE_MBPS, 120, sizes=(100,)) as sender:
        asked_s = time.time()
        with multicast_session(testbed, request) as session:
            wait_for(lambda: all(receiver.read(sender).times_s for receiver in receivers), "the first datagrams")
    for receiver in receivers:
        receiver.close()
    first_s = max(min(receiver.arrivals.times_s.values()) for receiver in receivers)
    return float(first_s - asked_s - session["search_s"])


@click.command(cls=Command, help=__doc__)
@click.option("--network", "name", default="15hybrid", show_default=True, help="A network with a request.")
@click.option("--rounds", type=click.IntRange(1, 100), default=5, show_default=True, help="How many requests to time.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(name: str, rounds: int, as_json: bool) -> None:
    isolate()
    network = load_network(name)
    if network.request is None:
        raise BadInput(f"{name} has no request; add source, receivers and rate to its graph")
    layout = Scenario(network, network.request).layout(1.0)
    with Testbed(layout) as testbed:
        beyond_s = [round(start_up_s(testbed, network.request), 3) for _ in range(rounds)]
    with Testbed(replace(layout, relays=frozenset()), heavy=True) as testbed:
        testbed.controller.kill()
        applications = {
            "ours": ("--config-file", testbed.directory / "controller.conf", "ncm_ryu.app"),
            "stock": ("--observe-links", Path(__file__).with_name("stock_discovery.py")),
        }
        found = {
            f"{who}_{how}": discover(testbed, f"{who}_{how}", *arguments, one_by_one=how == "one_by_one")
            for how in ("one_by_one", "at_once")
            for who, arguments in applications.items()
        }
    # One by one, most of our time is that of connecting the switches, which no controller can shorten.
    ratio = found["stock_at_once"].seconds / found["ours_at_once"].seconds
    if as_json:
        discovery = {who: each._asdict() for who, each in found.items()}
        click.echo(json.dumps({"ratio": ratio, "discovery": discovery, "first_datagram_beyond_search_s": beyond_s}))
        return
    for who, each in found.items():
        click.echo(
            f"{who.replace('_', ' ')}: {each.share:.1%} of the links in {each.seconds:.2f} s, "
            f"{each.after_last_switch_s:.2f} s after the last switch connected"
        )
    click.echo(f"First datagram: {statistics.median(beyond_s):.2f} s beyond the search, at most {max(beyond_s):.2f} s.")


if __name__ == "__main__":
    main()

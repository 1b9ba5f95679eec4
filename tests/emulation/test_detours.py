"""Open vSwitch takes the prepared detours by itself, with no controller."""

import json
import sqlite3
from contextlib import closing

import pytest

from emulation import NcmNet
from emulation.system.processes import wait_for
from tests.emulation.checks import ofctl
from tests.emulation.lan.probes import PORT, member, udp_socket

pytestmark = pytest.mark.mininet
AUTOMATIC = "239.9.9.9", "ff15::9"


def detour_state(net):
    dumps = (
        ofctl(*dump, switch.name) for switch in net.switches for dump in (["dump-groups"], ["--no-stats", "dump-flows"])
    )
    return sorted(line for dump in dumps for line in dump.splitlines() if "group" in line or "priority=5000" in line)


def stored_streams(net):
    """Return how many streams have their rules and their detours in the state file.

    A tree's detours are written while it is being installed, and its rules only afterwards.
    """
    with closing(sqlite3.connect(net._services.directory / "state.db")) as database:
        records = [(kind, json.loads(text)) for kind, text in database.execute("SELECT kind, json FROM records")]
    with_detours = sum(len(record["streams"]) for kind, record in records if kind == "detours")
    return min(with_detours, sum(bool(record["rules"]) for kind, record in records if kind in ("session", "automatic")))


def arrives(sender, receiver, group, payload):
    """Whether this datagram comes next. Others that were sent before may still be waiting."""
    sender.sendto(payload, (group, PORT))
    receiver.settimeout(0.1)
    try:
        while receiver.recv(2000) != payload:
            pass
    except TimeoutError:
        return False
    return True


def test_every_kind_of_stream_outlasts_a_restart_and_then_a_cut_with_no_controller():
    with NcmNet(unit_mbps=2) as net:
        switches = [net.addSwitch(name) for name in ("s1", "s2", "s3")]
        for number, switch in enumerate(switches):
            net.addLink(switch, switches[number - 1], mtu=1500)
            net.addLink(net.addHost(f"h{number + 1}"), switch)
        net.start()
        net["h1"].cmd("ip address add fd00::1/64 dev h1-eth0 nodad")
        requests = [net.multicast("h1", ["h2", "h3"], mode=mode, time_limit_s=0.05) for mode in ("tm", "ncm")]
        assert [each["links_without_detour"] for each in requests] == [[], []]
        ends = [(udp_socket(net, "h1", group), member(net, "h2", group), group) for group in AUTOMATIC]

        def automatic_streams_flow(payload):
            return all([arrives(*each, payload) for each in ends])  # noqa: C419 - each stream must send

        wait_for(lambda: automatic_streams_flow(b"first") and stored_streams(net) == 4, "four streams' detours", 15)
        before, services = detour_state(net), net._services
        assert sum("type=ff" in line for line in before) >= 4
        services.controller.kill()
        services.start_controller()
        services.wait_for_controller()
        wait_for(lambda: sum(link["up"] for link in services.topology()["links"]) == 6, "the links to be found", 20)
        assert detour_state(net) == before

        services.controller.kill()
        net.cut("s1", "s2")
        wait_for(lambda: automatic_streams_flow(bytes(1452)), "the automatic streams to take the detour")
        for session in requests:
            for figures in net.measure(session, seconds=0.3, mbps=1, size=1472).values():
                assert (figures["received"], figures["duplicated"], figures["corrupt"]) == (figures["sent"], 0, 0)
        for sender, receiver, _ in ends:
            sender.close()
            receiver.close()

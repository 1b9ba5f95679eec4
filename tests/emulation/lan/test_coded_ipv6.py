"""A coded IPv6 stream on the Fig. 11 testbed, whose hosts run their own relays."""

import contextlib
import socket
import time

import pytest

from emulation.system.processes import wait_for
from emulation.testbed.traffic import datagram
from tests.emulation.checks import read_session
from tests.emulation.lan.probes import PORT, member

pytestmark = pytest.mark.mininet
GROUP = "ff15::11"
ADDRESSES = {"VH-s": "fd00::1", "VH-t1": "fd00::2", "VH-t2": "fd00::3"}


def restart_with_ipv6(testbed, host):
    old = testbed.relays[host]
    old.process.terminate()
    old.process.wait(10)
    with testbed.inside(host):
        testbed.relays[host] = testbed.spawn(old.log.stem, *old.process.args, f"--address={ADDRESSES[host]}/64")
        wait_for(lambda: "ncm0" in dict(socket.if_nameindex()).values(), "the relay's interface")


def test_members_by_mld_get_a_coded_stream_whole(fig11):
    for host in ADDRESSES:
        restart_with_ipv6(fig11, host)
    payloads = [datagram(number, (1452, 40, 3000)[number % 3]) for number in range(300)]
    with contextlib.ExitStack() as stack:
        members = [stack.enter_context(member(fig11, host, GROUP, interface="ncm0")) for host in ("VH-t1", "VH-t2")]
        fig11.wait_until_discovered()
        session = fig11.api.call("POST", "/sessions", {"source": "fd00::1", "group": GROUP, "rate": 2, "igmp": True})

        def coded():
            found = read_session(fig11, session)
            return len(found["served"]) == 2 and found["served_rate"] == 2 and found

        found = wait_for(coded, "both members to be served")
        assert found["plans"][found["chosen"]]["coding_links"] == 1
        with fig11.inside("VH-s"), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sender:
            for payload in payloads:
                sender.sendto(payload, (GROUP, PORT))
                time.sleep(0.002)
        for each in members:
            assert [each.recv(4000) for _ in payloads] == payloads
        wait_for(lambda: read_session(fig11, session)["counters"].get("datagrams_out", 0) >= 600, "the decoders' count")

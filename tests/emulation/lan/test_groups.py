"""Join, send and receive, with no request."""

import contextlib
import re
import socket
import time

import pytest

from emulation.system.processes import wait_for
from emulation.testbed.traffic import Sender
from tests.emulation.lan.probes import PORT, Tap, copies, member, udp_socket, unbroken_stream
from tests.emulation.lan.stock import HOSTS

pytestmark = pytest.mark.mininet


def test_iperf_reaches_two_members_and_not_a_third_host(lan):
    group = "239.1.0.1"
    servers = [lan.start(host, "iperf", "-s", "-u", "-B", group, "-w", "2M") for host in ("h2", "h3")]
    lan.wait_for_members(group, "h2", "h3")
    with Tap(lan, "h4", socket.inet_aton("10.0.0.1") + socket.inet_aton(group)) as bystander:
        lan.run("h1", "iperf", "-c", group, "-u", "-b", "2m", "-t", "1")
        for server in servers:
            lost, sent = wait_for(
                lambda log=server.log: re.search(r"(\d+)/ *(\d+) \(", log.read_text()), "a report"
            ).groups()
            server.kill()
            assert (int(lost), int(sent) > 150) == (0, True)
        assert not bystander.read()
    assert [session["automatic"] for session in lan.sessions(group)] == [True]
    assert lan.api.call("GET", "/sessions")["sessions"] == []


def test_every_member_can_send_and_no_first_datagram_is_lost(lan):
    group = "239.1.0.2"
    with contextlib.ExitStack() as stack:
        for host in HOSTS:
            stack.enter_context(member(lan, host, group))
        lan.wait_for_members(group, *HOSTS)
        for sender in HOSTS * 2:
            assert copies(lan, sender, group, HOSTS) == [host != sender for host in HOSTS]
    assert len(lan.sessions(group)) == len(HOSTS)


def test_a_source_specific_member_gets_only_its_source(lan):
    group = "232.1.0.3"
    with member(lan, "h3", group, source="10.0.0.1"), member(lan, "h4", group):
        lan.wait_for_members(group, "h3", "h4")
        for _ in range(2):  # The first datagram goes through the controller, and the second along the tree.
            assert copies(lan, "h1", group, ["h3", "h4"]) == [1, 1]
            assert copies(lan, "h2", group, ["h3", "h4"], patience_s=0.3) == [0, 1]


def test_the_members_answer_a_ping_to_their_group(lan):
    group = "239.1.0.4"
    for host in HOSTS:
        lan.sysctl(host, "ipv4/icmp_echo_ignore_broadcasts", 0)
    with member(lan, "h2", group), member(lan, "h4", group):
        lan.wait_for_members(group, "h2", "h4")
        output = lan.run("h1", "ping", "-n", "-c", "4", "-i", "0.2", group)
    # Ping ends at the first answer to its last request.
    answers = sorted(re.findall(r"from (\S+): icmp_seq=([123]) ", output))
    assert answers == [(address, number) for address in ("10.0.0.2", "10.0.0.4") for number in "123"]


@pytest.mark.parametrize("version", [1, 2])
def test_an_ipv6_stream_reaches_the_host_that_joined_by_mld_until_it_leaves(lan, version):
    group, payloads = f"ff15::{version}", [b"datagram %d" % number for number in range(100)]
    lan.sysctl("h3", "ipv6/conf/h3-eth0/force_mld_version", version)
    with member(lan, "h3", group) as joined, udp_socket(lan, "h1", group) as sender, Tap(lan, "h2", b"datagram") as tap:
        lan.wait_for_members(group, "h3")
        for payload in payloads:
            sender.sendto(payload, (group, PORT))
            time.sleep(0.003)
        assert sorted(joined.recv(100) for _ in payloads) == sorted(payloads)
        assert not tap.read()
    wait_for(lambda: copies(lan, "h1", group, ["h3"], patience_s=0.1) == [0], "the leave to take effect", 5)


def test_a_join_behind_a_snooping_switch_is_heard(lan):
    """Such a switch passes a join on only towards a querier, so it is plugged in once it snoops."""
    group, flooding = "239.1.0.5", "other_config:mcast-snooping-disable-flood-unregistered=true"
    lan.net.configLinkStatus("s9", "s3", "down")
    lan.vswitch.vsctl("set", "bridge", "s9", "mcast_snooping_enable=true", flooding)
    lan.net.configLinkStatus("s9", "s3", "up")
    wait_for(lambda: copies(lan, "h1", "10.255.255.255", ["behind"], patience_s=0.05) == [1], "the link")
    with member(lan, "behind", group):
        lan.wait_for_members(group, "behind")
        assert [copies(lan, "h1", group, ["behind"]) for _ in range(2)] == [[1], [1]]


def test_a_request_takes_a_stream_over_without_loss_and_deleting_it_turns_the_stream_off(lan):
    group = "239.1.0.6"
    body = {"source": "10.0.0.2", "receivers": ["10.0.0.4"], "group": group, "mode": "tm"}
    with unbroken_stream(lan, group):
        session = lan.api.call("POST", "/sessions", body)
    assert [(each["id"], each["automatic"]) for each in lan.sessions(group)] == [(session["id"], False)]

    with member(lan, "h4", group), Sender(lan, "h2", group, 1, 30):
        lan.wait_for_members(group, "h4")
        assert copies(lan, "h2", group, ["h4"]) == [1]
        lan.api.call("DELETE", f"/sessions/{session['id']}")
        wait_for(lambda: copies(lan, "h2", group, ["h4"], patience_s=0.1) == [0], "the stream to stop", 1)
        assert [copies(lan, "h2", group, ["h4"], patience_s=0.3) for _ in range(3)] == [[0]] * 3
        [verdict] = lan.api.call("GET", f"/groups/{group}?host=10.0.0.4")["hosts"]
    assert (verdict["cause"], lan.sessions(group)) == ("deleted", [])

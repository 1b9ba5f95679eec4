"""A restart, a flood of groups and a new network. These change the shared network for good, so they come last."""

import re
import time
from ipaddress import IPv4Address
from pathlib import Path

import pytest

from emulation.system.processes import wait_for
from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.sessions.automatic import MAX_STREAMS_PER_PORT
from tests.emulation.lan.probes import PORT, copies, member, udp_socket, unbroken_stream
from tests.emulation.lan.stock import HOSTS, MESH

pytestmark = pytest.mark.mininet


def resident_mb(daemon):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]) / 1024


def test_a_restart_leaves_no_gap_and_a_host_that_filters_by_reverse_path_stays_a_member(lan):
    """The new controller queries every second, so that a membership would lapse within this test."""
    lan.sysctl("h4", "ipv4/conf/all/rp_filter", 2)
    assert not lan.run("h4", "ip", "route", "show", "default")
    with unbroken_stream(lan, "239.2.0.1") as sender:
        wait_for(lambda: len(sender.sent_s) > 100, "the state file to be written")
        lan.controller.kill()
        assert copies(lan, "h1", "224.0.0.251", HOSTS) == [0, 1, 1, 1]
        lan.start_controller("igmp_query_s = 1")
        trusted_until_s = time.time() + GRACE_S
        lan.wait_for_links(len(MESH))
        wait_for(lambda: sender.sent_s[-1] > trusted_until_s + 2, "the controller to stop trusting its state file")
        assert [session["served"] for session in lan.sessions("239.2.0.1")] == [["10.0.0.4"]]


def test_a_host_that_sprays_ten_thousand_groups_is_muted_and_disturbs_nobody(lan):
    before_mb = resident_mb(lan.controller)
    with unbroken_stream(lan, "239.2.0.2"), udp_socket(lan, "h3", "239.3.0.0") as sprayer:
        for number in range(10_000):
            sprayer.sendto(b"spray", (str(IPv4Address("239.3.0.0") + number), PORT))
            if number % 10 == 0:
                time.sleep(0.002)  # The switch would drop most of one long burst before the controller saw it.
        warning = f"WARNING port s3:1 sends more than {MAX_STREAMS_PER_PORT} streams"
        wait_for(lambda: warning in lan.controller.log.read_text(), "the warning")
        with member(lan, "h2", "239.2.0.3"):
            lan.wait_for_members("239.2.0.3", "h2")
            assert copies(lan, "h1", "239.2.0.3", ["h2"]) == [1]
    sessions = lan.api.call("GET", "/sessions?automatic=true")["sessions"]
    assert sum(session["source"] == "10.0.0.3" for session in sessions) <= MAX_STREAMS_PER_PORT
    assert resident_mb(lan.controller) < before_mb + 50


def test_a_different_network_works_on_the_running_controller(lan):
    """The datapath ids and addresses are the old ones, but hosts are now on ports that led to switches."""
    lan.net.stop()
    lan.new_network([link.split() for link in ("s1 s2", "s2 s3", "s3 s1", "h1 s3", "h2 s1", "h3 s1", "h4 s2")])
    lan.start_network(links=3)
    assert lan.net.pingAll(timeout="5") == 0
    assert copies(lan, "h3", "ff02::1", HOSTS) == [1, 1, 0, 1]
    with unbroken_stream(lan, "239.2.0.2"):
        assert copies(lan, "h2", "239.2.0.2", ["h1", "h4"], patience_s=0.3) == [0, 1]
    assert "Traceback" not in lan.controller.log.read_text()

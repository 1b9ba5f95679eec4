"""Automatic sessions and the "Why?" box in the web UI, with real streams on a ring of switches."""

import contextlib
import json
import re
import socket
import struct

import pytest
from playwright.sync_api import expect

from emulation.system.port_forward import forwarding, open_listener
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.ncm_ryu.controller.networks import duplex

pytestmark = pytest.mark.mininet


@pytest.fixture(scope="module")
def site(browser):
    """Host a is dual-stack. Host c has a second interface, with only a link-local address."""
    layout = lay_out(duplex("ab bc cd da"), "abcd", 10.0)
    with open_listener(0) as listener, Testbed(layout) as testbed, forwarding(listener) as url:
        with testbed.inside("VH-a"):
            run("ip", "address", "add", "fd00::1/64", "dev", testbed.node("VH-a").intf(), "nodad")
        with testbed.inside("VH-c"):
            run("ip", "link", "add", "link", testbed.node("VH-c").intf(), "name", "bare", "up", "type", "macvlan")
            wait_for(lambda: run("ip", "-6", "address", "show", "bare", "-tentative"), "its link-local address")
        yield testbed, url


@pytest.fixture
def iperf(site):
    """Starts iperf on a host. Afterwards it ends them all, and deletes their multicast sessions."""
    testbed, started = site[0], []

    def start(name, *words):
        with testbed.inside(name):
            started.append(testbed.spawn("iperf", "iperf", "-u", "-t", 60, *words))

    yield start
    for daemon in started:
        daemon.kill()
    for session in sessions(testbed):
        testbed.api.call("DELETE", f"/sessions/{session['id']}")


@pytest.fixture
def page(tab, site, iperf):
    tab.refusals += [404]  # A poll may cross the end of an automatic session.
    tab.open(site[1])
    tab.expect_text("#no-sessions", "Just join a group on one host and send")
    expect(tab.page.locator("#no-sessions")).to_be_visible()
    yield tab.page
    tab.page.close()


def sessions(testbed):
    return testbed.api.call("GET", "/sessions?automatic=true")["sessions"]


def ask_why(tab, group, host=""):
    tab.page.get_by_label("Group to explain").fill(group)
    tab.page.get_by_label("Host to explain").fill(host)
    tab.button("Why?").click()


def test_a_stream_appears_by_itself_is_explained_and_is_switched_off(tab, page, site, iperf):
    for name in ("VH-b", "VH-d"):
        iperf(name, "-s", "-B", "239.1.1.1")
    iperf("VH-a", "-c", "239.1.1.1", "-b", "1m")
    tab.expect_text("#sessions", r"239\.1\.1\.1.*2 hosts.*automatic (0\.9\d|1\.[01]) Mbit/s")
    tab.expect_text("#caption", r"Session \d+, active(0\.9|1)[.\d]*\sMbit/s")
    assert tab.links(".flow") == {"ab", "ad"}
    ask_why(tab, "")
    tab.expect_text("#why-answer", "Each of VH-b, VH-dIt gets the stream from VH-a.*VH-cIt has not joined")

    tab.button("Switch off").click()
    tab.button("Switch it off").click()
    expect(page.locator("#no-sessions")).to_be_visible()
    ask_why(tab, "239.1.1.1", "VH-d")
    expect(page.locator("#why-answer .bad")).to_have_text(
        re.compile("^VH-dThe multicast session from VH-a was deleted")
    )
    assert sessions(site[0]) == []

    tab.refusals += [400]
    for group, host, words in (("..", "", "Type a"), ("10.0.0.1", "", "is no multicast"), ("ff15::1", "<b>&", "<b>&")):
        ask_why(tab, group, host)
        tab.expect_text("#why-error", words)
        expect(page.locator("#why-answer li")).to_have_count(0)


@contextlib.contextmanager
def joined(testbed, host, interface, group):
    with testbed.inside(host):
        member, index = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM), socket.if_nametoindex(str(interface))
    with member:
        request = struct.pack("16sI", socket.inet_pton(socket.AF_INET6, group), index)
        member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        yield


@pytest.fixture
def link_local_member(site):
    with joined(site[0], "VH-c", "bare", "ff15::1"):
        yield


def test_an_ipv6_stream_to_a_member_that_the_topology_omits_is_taken_over(tab, page, site, iperf, link_local_member):
    testbed = site[0]
    iperf("VH-a", "-V", "-c", f"ff15::1%{testbed.node('VH-a').intf()}", "-b", "1m")
    tab.expect_text("#state", "Active: fd00::1 reaches 1 receiver on ff15::1")
    tab.expect_text("#deliveries", "fe80::")
    assert len(tab.links(".flow")) == 2
    wait_for(lambda: [node["data"]["id"] for node in tab.drawn(".source")] == ["host fd00::1"], "the source's mark")

    tab.button("Take over").click()
    expect(page.get_by_label("Group address")).to_have_value("ff15::1")
    expect(page.locator("#receiver-list label:has(:checked)")).to_have_text([re.compile("^fe80::[0-9a-f:]+$")])
    tab.button("Find plans").click()
    tab.button("Create with plan 0").click()
    expect(tab.button("Change plan")).to_be_visible()
    expect(page.locator("#sessions label")).to_have_count(1)
    [session] = sessions(testbed)
    assert (session["automatic"], session["igmp"], session["group"], session["state"]) == (
        False,
        True,
        "ff15::1",
        "active",
    )


def test_an_ipv6_stream_is_taken_over_although_its_member_goes_by_an_ipv4_address(tab, page, site, iperf, request):
    testbed = site[0]
    testbed.api.call("PUT", "/network", testbed.layout.topology_config() | {"hosts": {}})
    request.addfinalizer(testbed.send_topology_config)
    with joined(testbed, "VH-b", testbed.node("VH-b").intf(), "ff15::2"):
        iperf("VH-a", "-V", "-c", f"ff15::2%{testbed.node('VH-a').intf()}", "-b", "1m")
        tab.expect_text("#deliveries", r"10\.0\.0\.2")
        for name in ("Take over", "Find plans", "Create with plan 0"):
            tab.button(name).click()
        expect(tab.button("Change plan")).to_be_visible()
        assert [(each["automatic"], each["served"]) for each in sessions(testbed)] == [(False, ["10.0.0.2"])]


def test_a_list_of_1000_is_capped_filtered_and_fetched_less_often(tab, page, site, iperf):
    iperf("VH-a", "-c", "239.2.2.2", "-b", "100k")
    [real] = wait_for(lambda: sessions(site[0]), "the automatic session")
    copies = [real | {"id": 40_000 + n, "group": f"239.3.{n // 100}.{n % 100}"} for n in range(999)]
    body = json.dumps({"format": 1, "sessions": [real, *copies]})
    page.route(re.compile(r"automatic=true"), lambda route: route.fulfill(body=body))
    tab.expect_text("#session-count", "Showing 50 of 1,000. Filter")
    expect(page.locator("#sessions label")).to_have_count(50)
    tab.requested.clear()
    for _ in range(2):
        page.wait_for_event("request", lambda request: request.url.endswith("/sessions"))
    assert [url for url in tab.requested if "automatic" in url] == []
    page.get_by_label("Filter the multicast sessions").fill("idle 239.3.9.98")
    expect(page.locator("#sessions label")).to_have_text([re.compile(r"^40998: 239\.3\.9\.98")])


def test_a_dual_stack_host_with_a_relay_is_one_node_that_answers_to_both_names(page):
    hosts = [{"name": name, "address": name, "node": "h", "port": None} for name in ("fd00::1", "h", "fd00::2")]
    script = """async (hosts) => {
        const { readNetwork } = await import('./web/network.js');
        const network = readNetwork({ hosts, switches: [], links: [], relays: [] }, null, 0);
        return [...network.nodes.values()].map((node) => [node.name, node.names]);
    }"""
    assert page.evaluate(script, hosts) == [["h", ["fd00::1", "h", "fd00::2"]]]

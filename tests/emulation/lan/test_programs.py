"""Programs that find each other by broadcast or multicast."""

import re

import pytest
from zeroconf import ServiceBrowser, ServiceInfo, Zeroconf

from emulation.system.processes import wait_for

pytestmark = pytest.mark.mininet


def test_a_host_that_has_never_spoken_gets_an_address_from_dnsmasq_at_its_first_try(lan):
    private = ["--conf-file=/dev/null", f"--dhcp-leasefile={lan.directory / 'leases'}", "--port=0"]
    server = lan.start("h1", "dnsmasq", "--no-daemon", *private, "--no-ping", "--dhcp-range=10.0.3.7,10.0.3.7")
    wait_for(lambda: "IP range" in server.log.read_text(), "dnsmasq")
    # With this script in place of its own, the client leaves the machine's resolv.conf alone.
    client = lan.start("new", "busybox", "udhcpc", "-i", "new-eth0", "-f", "-q", "-n", "-t", "1", "-s", "/bin/true")
    assert client.process.wait(20) == 0
    assert "lease of 10.0.3.7 obtained" in client.log.read_text()
    server.kill()
    lan.run("new", "ip", "address", "add", "10.0.3.7/8", "dev", "new-eth0")
    lan.run("h2", "ping", "-c", "1", "-W", "5", "10.0.3.7")


def test_zeroconf_finds_a_service_on_another_host(lan):
    kind, found = "_ipp._tcp.local.", []
    service = ServiceInfo(kind, f"printer.{kind}", port=631, parsed_addresses=["10.0.0.2"], server="h2.local.")
    with lan.inside("h2"), Zeroconf(["10.0.0.2"]) as server:
        server.register_service(service, cooperating_responders=True)
        with lan.inside("h4"), Zeroconf(["10.0.0.4"]) as client:
            ServiceBrowser(client, kind, handlers=[lambda name, **_: found.append(name)])
            wait_for(lambda: found, "the service")
            resolved = client.get_service_info(kind, found[0])
    assert (resolved.name, resolved.parsed_addresses(), resolved.port) == (service.name, ["10.0.0.2"], 631)


def test_cyclone_dds_finds_its_peers_and_delivers_every_sample(lan):
    """The samples are sent best-effort, so that no retransmission hides a loss.

    The peers start in turn. Two that announce themselves before either's join has taken effect retry only after 8 s.
    """
    common = "ddsperf", "-u", "-D", "3", "-Qminmatch:2", "-Qinitwait:10"
    readers = []
    for host in ("h2", "h3"):
        readers.append(lan.start(host, *common, "sub"))
        joined = f"{len(readers)} host"
        wait_for(lambda joined=joined: joined in lan.api.call("GET", "/groups/239.255.0.1")["summary"], "its join")
    writer = lan.start("h1", *common, "pub", "200Hz", "size", "1k")
    for program in (writer, *readers):
        assert program.process.wait(30) == 0, program.log.read_text()
    for reader in readers:
        total, lost = re.findall(r"total (\d+) lost (\d+)", reader.log.read_text())[-1]
        assert (int(total) > 200, int(lost)) == (True, 0)
    assert {session["source"] for session in lan.sessions("239.255.0.1")} == {"10.0.0.1", "10.0.0.2", "10.0.0.3"}

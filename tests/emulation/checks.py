"""What several Mininet tests ask of a running testbed."""

import re

from emulation.experiments.experiment import GROUP, collect
from emulation.system.processes import run, wait_for
from emulation.testbed.traffic import Receiver, Sender


def send_and_receive(testbed, request, mbps, seconds, group=GROUP, **options):
    name, first_link = (lambda node: testbed.layout.host_at(node).name), options.get("first_link", False)
    receivers = [Receiver(testbed, name(node), group, first_link=first_link) for node in request.receivers]
    with Sender(testbed, name(request.source), group, mbps, seconds, **options) as sender:
        collect(sender, receivers)
    for receiver in receivers:
        receiver.close()
    return sender, [receiver.arrivals for receiver in receivers]


def assert_whole(sender, all_arrivals):
    for arrivals in all_arrivals:
        assert sorted(set(range(len(sender.sent_s))) - set(arrivals.times_s)) == []
        assert (arrivals.corrupt, arrivals.duplicated, arrivals.reordered) == (0, 0, 0)


def ofctl(*words):
    return run("ovs-ofctl", "-O", "OpenFlow13", *words)


def installed(testbed):
    """Every flow and group of every switch, but for unicast."""
    dumps = [("dump-flows", "--no-stats"), ("dump-groups",)]
    lines = [
        f"{bridge.name} {line}"
        for dump in dumps
        for bridge in testbed.net.switches
        for line in ofctl(*dump, bridge.name).splitlines()
    ]
    return sorted(line for line in lines if "actions" in line and "priority=100," not in line)


def iperf_through(testbed, source, receiver, group, mbps, once_joined=lambda: None):
    """Two seconds of unmodified iperf. Returns the datagrams lost and sent, as its server reports them."""
    with testbed.inside(receiver):
        server = testbed.spawn("iperf", "iperf", "-s", "-u", "-B", group, "-w", "2M")
        wait_for(lambda: group in run("ip", "maddress"), "iperf to join")
    once_joined()
    with testbed.inside(source):
        run("iperf", "-c", group, "-u", "-b", f"{mbps}m", "-t", "2")
    report = wait_for(lambda: re.search(r"(\d+)/ *(\d+) \(", server.log.read_text()), "iperf's report")
    server.kill()
    return int(report[1]), int(report[2])

"""A triangle of switches with a host each, in stock Mininet, for a running controller.

If the controller's key file is given as an argument, each switch also gets a relay, for coded streams.
"""

import subprocess
import sys
from functools import partial

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController


def main(key_file: str | None = None) -> None:
    setLogLevel("output")
    Mininet.inited = True  # Skips raising limits of the whole machine, which three switches do not need.
    # The userspace datapath needs no kernel module; leave `datapath` out if you have one.
    net = Mininet(switch=partial(OVSSwitch, protocols="OpenFlow13", datapath="user"), controller=None)
    net.addController("c0", RemoteController, port=6653)
    switches = [net.addSwitch(f"s{number}") for number in (1, 2, 3)]
    for index, switch in enumerate(switches):
        link = net.addLink(switch, switches[index - 1])
        if key_file:
            for interface in (link.intf1, link.intf2):
                interface.ifconfig("mtu", 1600)
        net.addLink(net.addHost(f"h{index + 1}"), switch)
    net.start()
    for host in net.hosts:
        host.cmd("ethtool -K", host.defaultIntf(), "tx off")
        host.cmd("ip route add 224.0.0.0/4 dev", host.defaultIntf())
    relays = []
    if key_file:
        relay = [sys.executable, "-m", "ncm_ryu.cli", "relay", "--key-file", key_file, "--bridge"]
        relays = [subprocess.Popen([*relay, switch.name], start_new_session=True) for switch in switches]
    try:
        CLI(net)
    finally:
        for process in relays:
            process.terminate()
            process.wait()
        net.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])

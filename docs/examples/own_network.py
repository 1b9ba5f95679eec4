"""A triangle of switches with a host each, in stock Mininet, for a running controller.

If the controller's key file is given as an argument, each switch also gets a relay, for coded streams.
"""

import sys
from functools import partial

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

from emulation import NcmHost, NcmSwitch


def main(key_file: str | None = None) -> None:
    setLogLevel("output")
    Mininet.inited = True  # Skips raising limits of the whole machine, which three switches do not need.
    net = Mininet(switch=partial(NcmSwitch, relay=bool(key_file), key_file=key_file), host=NcmHost, controller=None)
    try:
        net.addController("c0", RemoteController, port=6653)
        switches = [net.addSwitch(f"s{number}") for number in (1, 2, 3)]
        for index, switch in enumerate(switches):
            net.addLink(switch, switches[index - 1])
            net.addLink(net.addHost(f"h{index + 1}"), switch)
        net.start()
        CLI(net)
    finally:
        net.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Makes the links of a network lossy, and measures what loss recovery gains. Run it with sudo.

The arguments are any network that `ncm plan` reads, a source and the receivers.
"""

import sys

from emulation import NcmNet

LOSS_PERCENT = 5


def main(network: str = "topozoo/Abilene", source: str = "New York", *receivers: str) -> None:
    receivers = receivers or ("Seattle", "Houston")
    with NcmNet(network, hosts=[source, *receivers], unit_mbps=2, seed=1) as net:
        for link in net.links:
            if link.intf1.node in net.switches:
                net.change_link(link.intf1.node, link.intf2.node, loss=LOSS_PERCENT)
        for recovery_ms in (0, 200):
            session = net.multicast(source, receivers, recovery_ms=recovery_ms)
            for name, figures in net.measure(session, seconds=1.5).items():
                delivered, delay_ms = 1 - figures["loss"], figures["delay_ms"]
                print(f"recovery_ms={recovery_ms} {name}: {delivered:.1%} delivered, median delay {delay_ms:.0f} ms")
            net.api.call("DELETE", f"/sessions/{session['id']}")


if __name__ == "__main__":
    main(*sys.argv[1:])

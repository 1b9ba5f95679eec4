"""Cuts a link under a stream, without and with protection, on a network built call by call. Run it with sudo."""

import time

from emulation import NcmNet


def main() -> None:
    with NcmNet(unit_mbps=2) as net:
        s1, s2, s3 = (net.addSwitch(name) for name in ("s1", "s2", "s3"))
        net.addLink(s1, s2, bw=10, delay="2ms")
        net.addLink(s1, s3, bw=10, delay="2ms", cost=5)
        net.addLink(s3, s2, bw=10, delay="2ms", cost=5)
        net.addLink(net.addHost("h1"), s1)
        net.addLink(net.addHost("h2"), s2)
        net.start()
        for protect in (0, 1):
            session = net.multicast("h1", ["h2"], protect=protect)
            with net.stream(session, seconds=1.5) as stream:
                time.sleep(0.5)
                net.cut("s1", "s2")
                stream.wait()
            figures = stream.results["h2"]
            lost = figures["sent"] - figures["received"]
            print(f"protect={protect}: {lost} of {figures['sent']} lost, longest pause {figures['gap_ms']:.0f} ms")
            net.api.call("DELETE", f"/sessions/{session['id']}")
            net.mend("s1", "s2")


if __name__ == "__main__":
    main()

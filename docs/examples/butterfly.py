"""Network coding against one multicast tree, on a butterfly of your own `Topo`. Run it with sudo."""

from mininet.topo import Topo

from emulation import NcmNet

LINKS = ["s1 s2", "s1 s3", "s2 s4", "s3 s4", "s4 s5", "s2 s6", "s3 s7", "s5 s6", "s5 s7"]


class Butterfly(Topo):
    def build(self) -> None:
        for number in range(1, 8):
            self.addSwitch(f"s{number}")
        for link in LINKS:
            self.addLink(*link.split(), bw=2, delay="2ms", oneway=True)
        for host, switch in (("source", "s1"), ("left", "s6"), ("right", "s7")):
            self.addLink(self.addHost(host), switch)


def main() -> None:
    with NcmNet(topo=Butterfly(), unit_mbps=2) as net:
        for mode, rate in (("tm", 1), ("ncm", 2)):
            session = net.multicast("source", ["left", "right"], mode=mode, rate=rate)
            for name, figures in net.measure(session, seconds=1).items():
                print(f"{mode} {name}: {figures['goodput_mbps']:.1f} Mbit/s, {figures['loss']:.1%} lost")
            net.api.call("DELETE", f"/sessions/{session['id']}")


if __name__ == "__main__":
    main()

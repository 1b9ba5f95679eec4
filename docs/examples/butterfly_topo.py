"""The butterfly as a custom topology file of Mininet.

sudo python emulation/run_benchmark.py --custom docs/examples/butterfly_topo.py --topo butterfly,bw=5
"""

from mininet.topo import Topo


class Butterfly(Topo):
    def build(self, bw: float = 10, delay: str = "2ms") -> None:
        for switch in ("top", "left", "right", "mix", "split", "west", "east"):
            self.addSwitch(switch)
        for host, switch in (("sender", "top"), ("alice", "west"), ("bob", "east")):
            self.addLink(self.addHost(host), switch)
        for side, end in (("left", "west"), ("right", "east")):
            for tail, head in (("top", side), (side, end), (side, "mix"), ("split", end)):
                self.addLink(tail, head, bw=bw, delay=delay, oneway=True)
        self.addLink("mix", "split", bw=bw, delay=delay, oneway=True, cost=3)


topos = {"butterfly": Butterfly}

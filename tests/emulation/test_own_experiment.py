"""`run_benchmark.py` with a user's topology, programs and capture, as the user types it."""

import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from emulation.system.processes import run

pytestmark = pytest.mark.mininet
SCRIPT = Path(__file__).parents[2] / "emulation" / "run_benchmark.py"
FAR = "far; $(touch x)"
TOPOLOGY = f"""
from mininet.topo import Topo

class Pair(Topo):
    def build(self, links, delay="1ms"):
        a, b = self.addSwitch("core a"), self.addSwitch("../b")
        self.addLink(self.addHost("src", ip="10.9.0.1"), a)
        self.addLink(self.addHost("near"), a)
        self.addLink(self.addHost({FAR!r}), b, delay="30ms")
        for _ in range(links):
            self.addLink(a, b, bw=2, delay=delay)

topos = {{"pair": Pair}}
"""
FORK = """
from mininet.topo import Topo

class Fork(Topo):
    def build(self):
        for host in ("h1", "h2"):
            for switch in ("s1", "s2"):
                self.addLink(self.addHost(host), self.addSwitch(switch))

topos = {"fork": Fork}
"""
SEND = """
import socket, sys, time
group, port, size = sys.argv[1], *map(int, sys.argv[2:])
sender = socket.socket(type=socket.SOCK_DGRAM)
for number in range(20):
    sender.sendto(bytes([number]) * size, (group, port))
    time.sleep(0.02)
"""
RECEIVE = """
import socket, sys
host, group, port = sys.argv[1:]
member = socket.socket(type=socket.SOCK_DGRAM)
member.bind((group, int(port)))
member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + bytes(4))
got = [member.recvfrom(9999) for _ in range(20)]
print(host, "got", sum(len(data) for data, _ in got), "from", got[0][1][0])
sys.exit(7)
"""


def benchmark(folder, *words):
    command = sys.executable, SCRIPT, *words, "--duration", "0.5", "--out", "out"
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def python(code, arguments):
    return f"{shlex.join([sys.executable, '-c', code])} {arguments}"


def test_own_programs_run_on_an_own_topology_in_a_sweep_with_each_link_captured(tmp_path):
    (tmp_path / "pair.py").write_text(TOPOLOGY)
    programs = "--send", python(SEND, "{group} {port} {size}"), "--receive", python(RECEIVE, "{host} {group} {port}")
    flags = "--custom", "pair.py", "--topo", "pair,2,delay=10ms", "--mode", "ncm", "--capture", "--sweep", "size=2000"
    done = benchmark(tmp_path, *flags, *programs)
    assert done.returncode == 0, done.stderr
    assert "--receive on near exited with status 7" in done.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["out", "pair.py"]

    with (tmp_path / "out/runs.csv").open() as file:
        rows = {row["receiver"]: row for row in csv.DictReader(file)}
    assert {name: (row["loss"], row["corrupt"]) for name, row in rows.items()} == dict.fromkeys(
        ("near", FAR), ("0.0", "0")
    )
    assert float(rows[FAR]["delay_p50_ms"]) >= float(rows[FAR]["plan_delay_ms"]) == 40
    assert 3.8 < float(rows[FAR]["planned_mbps"]) < 4

    kept, pcaps = (tmp_path / "out" / kind / "datagram_bytes=2000,repeat=1/ncm" for kind in ("programs", "capture"))
    outcomes = {each["host"]: each for each in json.loads((kept / "programs.json").read_text())["programs"]}
    assert {host: each["exit_status"] for host, each in outcomes.items()} == {"src": 0, "near": 7, FAR: 7}
    assert (kept / outcomes[FAR]["stdout"]).read_text() == f"{FAR} got 40000 from 10.9.0.1\n"
    assert len(list(pcaps.iterdir())) == 5
    fields = run("tshark", "-r", pcaps / "core_a-src.pcap", "-Y", "udp", "-T", "fields", "-e", "udp.length")
    assert fields.split() == ["2008"] * 20


def test_hosts_on_two_switches_get_each_packet_of_our_sender_once(tmp_path):
    (tmp_path / "fork.py").write_text(FORK)
    done = benchmark(tmp_path, "--custom", "fork.py", "--mode", "tm", "--unit", "1", "--receive", "true")
    assert done.returncode == 0, done.stderr
    [measured] = json.loads((tmp_path / "out/results.json").read_text())["runs"]
    assert measured["receivers"]["h2"]["duplicated"] == 0
    assert 0.5 < measured["offered_mbps"] / (0.94 * 2) < 1.2

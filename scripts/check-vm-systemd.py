"""Runs as root inside the VM of scripts/check-vm: installs the systemd units, kills them, and checks their streams.

It uses the machine's own systemd and Open vSwitch, so it refuses to run anywhere else.
"""

import contextlib
import pwd
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import RemoteController

from emulation import NcmHost, NcmSwitch
from emulation.system.processes import network_namespace, run, succeeds, wait_for
from emulation.testbed.traffic import Receiver, Sender, collect
from ncm_ryu.client import Client, Unreachable

Claims = Iterator[tuple[bool, str]]

CONTROLLER, SOURCE_RELAY, RECEIVER_RELAY = "ncm-controller", "ncm-relay@br0", r"ncm-relay@br\x2dint"
CODED, TREE, AUTOMATIC = GROUPS = "239.1.1.1", "239.1.1.2", "239.1.1.3"
PATIENCE_S = 120
API = Client()


class TwoBridges(Mininet):
    """Two bridges with a host each, and with no relay, because systemd runs those."""

    def __init__(self) -> None:
        super().__init__(switch=partial(NcmSwitch, relay=False), host=NcmHost, controller=None)
        self.addController("c0", RemoteController, port=6653)
        self.addLink(self.addSwitch("br0", dpid="1"), self.addSwitch("br-int", dpid="2"))
        self.addLink(self.addHost("h1"), "br0")
        self.addLink(self.addHost("h2"), "br-int")

    def node(self, name: str) -> Any:
        return self[name]

    def inside(self, name: str) -> contextlib.AbstractContextManager[None]:
        return network_namespace(self[name].pid)


def show(unit: str, name: str) -> str:
    return run("systemctl", "show", "--value", "--property", name, unit).strip()


def get(route: str) -> list[Any]:
    """Return a list from the API, such as `topology/links`. It is empty while the controller is away."""
    with contextlib.suppress(Unreachable):
        return list(API.call("GET", f"/{route.partition('/')[0]}")[route.rpartition("/")[2]])
    return []


def install() -> None:
    """Type the manual's commands, and start a second relay on a bridge with a dash in its name."""
    block = Path("docs/operating.md").read_text().split("### systemd")[1].split("```")[1]
    for line in block.splitlines():
        if line.startswith("# Once"):
            wait_for(Path("/var/lib/ncm-ryu/relay.key").exists, "the controller's key", PATIENCE_S)
        elif line.startswith("sudo"):
            subprocess.run(["sh", "-xc", line], check=True)
    run("systemctl", "enable", "--now", run("systemd-escape", "--template", "ncm-relay@.service", "br-int").strip())


def privileges() -> Claims:
    for unit, user in ((CONTROLLER, "ncm-ryu"), (SOURCE_RELAY, "nobody"), (RECEIVER_RELAY, "nobody")):
        lines = Path(f"/proc/{show(unit, 'MainPID')}/status").read_text().splitlines()
        status = {name: values for name, *values in map(str.split, lines)}
        found = pwd.getpwuid(int(status["Uid:"][0])).pw_name, int(status["CapPrm:"][0], 16)
        yield found == (user, 0), f"{unit} runs as {found[0]} with capabilities {found[1]}"


def is_settled() -> bool:
    return [each["state"] for each in get("sessions")] == ["active"] * 2


def kill(unit: str, whom: str = "main") -> None:
    """Send SIGKILL to the unit's main process or to all of them, and wait until systemd has started it again."""
    before = show(unit, "MainPID")
    run("systemctl", "kill", "--signal=KILL", f"--kill-who={whom}", unit)
    wait_for(lambda: show(unit, "MainPID") not in ("0", before), f"systemd to restart {unit}", PATIENCE_S)


def kill_everything() -> None:
    for unit in (CONTROLLER, SOURCE_RELAY, RECEIVER_RELAY):
        kill(unit, "all")


def streams_across(net: TwoBridges, name: str, fault: Callable[[], object], unharmed: tuple[str, ...]) -> Claims:
    """Send to every group across a fault. All must come back, and the `unharmed` ones must lose nothing."""
    with contextlib.ExitStack() as stack:
        receivers = [stack.enter_context(Receiver(net, "h2", group)) for group in GROUPS]
        with contextlib.ExitStack() as sending:
            senders = [sending.enter_context(Sender(net, "h1", group, 0.2, 5 * PATIENCE_S)) for group in GROUPS]
            streams = list(zip(GROUPS, senders, receivers, strict=True))

            def wait_until_whole() -> list[int]:
                """Wait for 20 datagrams in a row of each stream, and return the newest number of each."""
                firsts = [len(sender.sent_s) for sender in senders]

                def is_whole(first: int, sender: Sender, receiver: Receiver) -> bool:
                    got = receiver.read(sender)
                    return got.newest > first + 20 and all(got.newest - back in got.times_s for back in range(20))

                for first, (group, sender, receiver) in zip(firsts, streams, strict=True):
                    whole = partial(is_whole, first, sender, receiver)
                    wait_for(whole, f"the stream to {group} ({name})", PATIENCE_S)
                return [receiver.arrivals.newest for receiver in receivers]

            firsts = wait_until_whole()
            fault()
            wait_for(is_settled, f"both multicast sessions to be active ({name})", PATIENCE_S)
            wait_until_whole()
        for first, (group, sender, receiver) in zip(firsts, streams, strict=True):
            collect(sender, [receiver])
            got = receiver.arrivals
            lost = set(range(first, len(sender.sent_s))) - got.times_s.keys()
            pause_s = sender.sent_s[max(lost)] - sender.sent_s[min(lost)] if lost else 0
            yield (
                not (got.corrupt or got.duplicated or (lost and group in unharmed)),
                f"{name}: {group} is back, with {len(lost)} lost over {pause_s:.1f} s, "
                f"{got.corrupt} corrupt and {got.duplicated} duplicated",
            )


def stopping() -> Claims:
    for unit in (SOURCE_RELAY, CONTROLLER):
        run("systemctl", "stop", unit)
        yield show(unit, "Result") == "success", f"stopping {unit} ends in {show(unit, 'Result')}"
    ports = run("ovs-vsctl", "list-ports", "br0").split()
    yield ports == ["br0-eth1", "br0-eth2"], f"the stopped relay leaves its bridge with {ports}"
    Path("/etc/ncm-ryu/ncm.conf").write_text("[ncm]\nunit_mbps = fast\n")
    succeeds("systemctl", "start", CONTROLLER)
    wait_for(lambda: show(CONTROLLER, "ActiveState") == "failed", "a bad setting to stop the controller", PATIENCE_S)
    yield show(CONTROLLER, "NRestarts") == "0", f"a bad setting causes {show(CONTROLLER, 'NRestarts')} restarts"


def claims() -> Claims:
    install()  # The bridges come later, as they may at boot.
    net = TwoBridges()
    net.start()
    wait_for(lambda: len(get("topology/relays")) == len(get("topology/links")) == 2, "the relays", PATIENCE_S)
    yield from privileges()
    request = {"source": "10.0.0.1", "receivers": ["10.0.0.2"], "unit_mbps": 1}
    coded = API.call("POST", "/sessions", request | {"group": CODED})
    API.call("POST", "/sessions", request | {"group": TREE, "mode": "tm"})
    yield len(coded["relays"]) == 2, f"{CODED} is coded by {len(coded['relays'])} relays"
    plain = TREE, AUTOMATIC
    for name, fault, unharmed in (
        ("controller killed", partial(kill, CONTROLLER), GROUPS),
        ("source's relay killed", partial(kill, SOURCE_RELAY), plain),
        ("receiver's relay killed with its cleanup process", partial(kill, RECEIVER_RELAY, "all"), plain),
        ("all three killed", kill_everything, plain),
        ("Open vSwitch restarted", partial(run, "systemctl", "restart", "openvswitch-switch"), ()),
    ):
        yield from streams_across(net, name, fault, unharmed)
    yield from stopping()


def main() -> int:
    if socket.gethostname() != "ncm-ryu" or not Path("/provisioned").exists():
        sys.exit("error: this changes the machine's services; run `sudo scripts/check-vm systemd` instead")
    passed = True
    try:
        for held, claim in claims():
            print("ok    " if held else "FAILED", claim, flush=True)
            passed &= held
    finally:
        Path("/mnt/journal").write_text(run("journalctl", "--output=short-monotonic", "--unit=ncm-*"))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

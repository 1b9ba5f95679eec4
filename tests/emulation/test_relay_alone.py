"""The relay as a process on one veth pair, with no switch: its privileges, its clean-up and its receive ring."""

import os
import pwd
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest

from emulation.system.processes import network_namespace, run, wait_for
from tests.emulation.relay_bench import PAIR, Bench
from tests.ncm_ryu.relay.driving import encode, mix
from tests.ncm_ryu.relay.reference import packet, plain

pytestmark = pytest.mark.mininet
HOST = ("--address", "10.0.0.1/8")
NOBODY = pwd.getpwnam("nobody")
# A user namespace that maps root alone, with a pair of its own.
CONTAINER = ("unshare", "--map-root-user", "--net", "sh", "-c", f'{PAIR} && exec "$@"', "sh")


@pytest.fixture
def bench(tmp_path):
    with network_namespace(), ExitStack() as stack:
        yield Bench(tmp_path, stack)


def status(pid):
    lines = (line.partition(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {name: value.split() for name, _, value in lines}


def assert_unprivileged(daemon, uid, gid):
    found = status(daemon.process.pid)
    assert (found["Uid"], found["Gid"]) == ([str(uid)] * 4, [str(gid)] * 4)
    assert {int(*found[name], 16) for name in ("CapInh", "CapPrm", "CapEff", "CapAmb")} == {0}
    assert (found["NoNewPrivs"], found["Threads"]) == (["1"], ["1"])


def settings():
    flags = run("ip", "-brief", "link", "show", "near")
    return "NOARP" in flags, Path("/proc/sys/net/ipv4/conf/near/rp_filter").read_text(), "ncm0" in run("ip", "link")


@pytest.mark.parametrize("options", [(), HOST])
def test_the_relay_obeys_as_nobody_and_imports_nothing_more(bench, options):
    daemon = bench.start(*options, under=("setpriv", "--groups", "4,27"))
    bench.order(mix(hold_ms=5000), encode())
    bench.assert_mixes((packet(0), packet(1)), 0)
    assert_unprivileged(daemon, NOBODY.pw_uid, NOBODY.pw_gid)
    found = status(daemon.process.pid)
    assert (found["Groups"], int(*found["CapBnd"], 16)) == ([], 0)
    daemon.process.terminate()
    assert daemon.process.wait(20) == 0
    before, after = daemon.log.read_text().split("is on near")
    assert ("import time" in before, "import time" in after) == (True, False)


@pytest.mark.parametrize(("user", "number"), [("54321", 54321), ("root", 0)])
def test_a_chosen_user_has_no_capability_either(bench, user, number):
    assert_unprivileged(bench.start("--user", user), number, number)


def test_the_capabilities_of_the_systemd_unit_are_enough(bench):
    unit = (Path(__file__).parents[2] / "systemd/ncm-relay@.service").read_text()
    names = unit.split("CapabilityBoundingSet=")[1].splitlines()[0].lower().replace("cap_", "+").split()
    under = ("setpriv", "--no-new-privs", f"--bounding-set=-all,{','.join(names)}")
    assert_unprivileged(bench.start(under=under), NOBODY.pw_uid, NOBODY.pw_gid)


@pytest.mark.parametrize("under", [CONTAINER, ("setpriv", "--bounding-set=-setuid,-setgid,-setpcap")])
def test_where_nobody_is_out_of_reach_the_default_warns_and_a_chosen_user_fails(bench, under):
    refused = bench.spawn("--user", "nobody", under=under)
    assert refused.process.wait(20) == 1
    assert "error: cannot become user nobody" in refused.log.read_text()
    daemon = bench.start(under=under)
    assert_unprivileged(daemon, 0, 0)
    assert "Staying user 0" in daemon.log.read_text()


def test_a_parent_death_signal_survives_the_change_of_user(bench):
    parent = bench.start(under=("sh", "-c", 'setpriv --pdeathsig TERM "$@"; exit', "sh"))
    assert run("ip", "link", "show", "near", "up")
    parent.kill()
    wait_for(lambda: not run("ip", "link", "show", "near", "up"), "the relay to end with its parent")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_end_host_gets_its_settings_back_however_the_relay_ends(bench, number):
    Path("/proc/sys/net/ipv4/conf/near/rp_filter").write_text("2")
    daemon = bench.start(*HOST)
    assert settings() == (True, "1\n", True)
    os.killpg(daemon.process.pid, number)
    wait_for(lambda: settings() == (False, "2\n", False), "the settings to come back")


def test_the_ring_wraps_and_takes_frames_too_long_for_its_slots(bench):
    daemon = bench.start()
    bench.order(mix(hold_ms=5000), encode())
    assert "socket:" in Path(f"/proc/{daemon.process.pid}/maps").read_text()
    for generation in range(1200):
        size = 1900 + generation % 101
        bench.assert_mixes((packet(generation, size), packet(1, 100)), generation)
    bench.data.send(plain(packet(0, 8000)))
    wait_for(lambda: bench.hello().counters[1]["dropped_oversize"] == 1, "the jumbo frame to be counted")


def test_a_relay_whose_link_went_down_sleeps_and_then_works_again(bench):
    daemon = bench.start()
    bench.order(mix(hold_ms=5000))
    run("ip", "link", "set", "near", "down")
    wait_for(lambda: status(daemon.process.pid)["State"][0] == "S", "it to sleep")
    run("ip", "link", "set", "near", "up")
    bench.order(mix(hold_ms=4000))
    bench.assert_mixes((packet(0, 2000), packet(1)), 0)

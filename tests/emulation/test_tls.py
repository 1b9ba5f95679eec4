"""OpenFlow over TLS against Open vSwitch, and the manager's flags and signals."""

import contextlib
import subprocess
import sys
from types import SimpleNamespace

import pytest

from emulation.experiments.experiment import multicast_session
from emulation.system.openvswitch import Vswitch
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.emulation.checks import assert_whole, ofctl, send_and_receive
from tests.ncm_ryu.controller.networks import duplex
from topologies import Request

pytestmark = pytest.mark.mininet
MANAGER = (sys.executable, "-m", "ncm_ryu.manager")
REQUEST = Request("s", ("x",), 1)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """The authority signs the controller's and the switch's certificate. The stranger signs its own."""
    folder = tmp_path_factory.mktemp("pki")
    for name in ("ca", "stranger", "controller", "switch"):
        signer = ("-CA", folder / "ca.pem", "-CAkey", folder / "ca.key") if name in ("controller", "switch") else ()
        signer += ("-addext", "basicConstraints=CA:FALSE") if signer else ()
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", folder / f"{name}.key")
        run("openssl", "req", "-x509", "-subj", f"/CN={name}", *key, "-out", folder / f"{name}.pem", *signer)
    locking = ("-aes128", "-passout", "pass:secret", "-out", folder / "locked.key")
    run("openssl", "pkey", "-in", folder / "controller.key", *locking)
    return folder


class TlsTestbed(Testbed):
    def __init__(self, layout, pki):
        super().__init__(layout)
        self._pki = pki

    def build(self):
        super().build()
        run("ovs-vsctl", "set-ssl", *(self._pki / name for name in ("switch.key", "switch.pem", "ca.pem")))
        for bridge in self.net.switches:
            run("ovs-vsctl", "set", "controller", bridge.name, 'target="ssl:127.0.0.1:6653"')

    def spawn(self, name, *command):
        files = {"ctl-privkey": "controller.key", "ctl-cert": "controller.pem", "ca-certs": "ca.pem"}
        flags = [f"--{flag}={self._pki / file}" for flag, file in files.items() if name == "controller"]
        return super().spawn(name, *command, *flags)


@pytest.fixture(scope="module")
def testbed(pki):
    with TlsTestbed(lay_out(duplex("sx"), "sx", 5.0), pki) as running:
        yield running


def test_switches_with_a_certificate_of_the_authority_get_their_rules_and_carry_a_stream(testbed):
    assert run("ovs-vsctl", "get-controller", "s1").startswith("ssl:")
    with multicast_session(testbed, REQUEST):
        assert "priority=50000" in ofctl("dump-flows", "s1")
        assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.3))


@pytest.mark.parametrize(("number", "scheme", "reason"), [(8, "ssl", "verify failed"), (9, "tcp", "wrong version")])
def test_a_switch_without_one_is_refused(testbed, pki, number, scheme, reason):
    with contextlib.ExitStack() as stack:
        vswitch = Vswitch(testbed.directory, number, stack)
        vswitch.vsctl("set-ssl", pki / "stranger.key", pki / "stranger.pem", pki / "ca.pem")
        bridge = SimpleNamespace(name=f"stranger{number}", dpid=f"{number:016x}", ports={})
        vswitch.add_bridges([bridge], testbed.datapath, f"{scheme}:127.0.0.1:6653")
        wait_for(lambda: reason in testbed.controller.log.read_text(), "the refusal")
        assert "actions" not in ofctl("dump-flows", bridge.name)
    assert len(testbed.api.call("GET", "/topology")["switches"]) == 2
    assert "Traceback" not in testbed.controller.log.read_text()


@pytest.mark.parametrize("port", [6633, 6653])
def test_a_switch_that_leaves_is_missed_and_may_come_back(testbed, port):
    def connected():
        return sum(switch["connected"] for switch in testbed.api.call("GET", "/topology")["switches"])

    run("ovs-vsctl", "del-controller", "s2")
    wait_for(lambda: connected() == 1, "the switch to go")
    run("ovs-vsctl", "set-controller", "s2", f"ssl:127.0.0.1:{port}")
    wait_for(lambda: connected() == 2, "the switch to come back")


def test_sigterm_ends_a_controller_that_has_switches(testbed):
    testbed.controller.process.terminate()
    assert testbed.controller.process.wait(10) == 0
    assert "priority=60000" in ofctl("dump-flows", "s1")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--ctl-privkey controller.key", "both --ctl-privkey and --ctl-cert"),
        ("--ctl-cert controller.pem", "both --ctl-privkey and --ctl-cert"),
        ("--ca-certs ca.pem", "both --ctl-privkey and --ctl-cert"),
        ("--ctl-privkey absent.key --ctl-cert controller.pem", "cannot read --ctl-privkey absent.key"),
        ("--ctl-privkey switch.key --ctl-cert controller.pem", "not a PEM key and its certificate"),
        ("--ctl-privkey locked.key --ctl-cert controller.pem", "has a passphrase"),
        ("--ctl-privkey controller.key --ctl-cert controller.pem --ca-certs ca.key", "no PEM certificate"),
        ("--ctl-privkey controller.key --ctl-cert controller.pem --ofp-switch-address-list 127.0.0.1:1", "plain TCP"),
    ],
)
def test_bad_tls_flags_end_the_manager_and_name_the_cause(pki, flags, complaint):
    done = subprocess.run([*MANAGER, *flags.split(), "ncm_ryu.app"], cwd=pki, capture_output=True, timeout=30)
    assert done.returncode == 2
    assert complaint in done.stderr.decode()


def test_help_gives_loopback_as_the_default():
    text = " ".join(run(*MANAGER, "--help").split())
    assert "OpenFlow listen host (default 127.0.0.1)" in text
    assert "(default 0.0.0.0)" not in text

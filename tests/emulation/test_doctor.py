"""`ncm doctor` with root, and with root taken away."""

import json
import sys

import pytest

from emulation.system.processes import network_namespace, run

pytestmark = pytest.mark.mininet
FEATURES = ("kernel datapath", "veth", "tbf", "netem")
# Imports come first, as another user may be unable to read the installation.
CHECK = """
import dataclasses, json, os, sys
from ncm_ryu.doctor.kernel import check_kernel
{}
print(json.dumps([dataclasses.asdict(each) for each in check_kernel()]))
"""
AS_NOBODY = "os.setgroups([]); os.setgid(65534); os.setuid(65534)"


def kernel_checks(first="", under=()):
    return {each["check"]: each for each in json.loads(run(*under, sys.executable, "-c", CHECK.format(first)))}


def test_a_machine_that_runs_the_testbed_is_ready_and_is_left_as_it_was():
    with network_namespace():
        run("ip", "link", "set", "lo", "up")
        before = run("ip", "link"), run("tc", "qdisc")
        report = json.loads(run(sys.executable, "-m", "ncm_ryu.cli", "doctor", "--json"))
        assert (run("ip", "link"), run("tc", "qdisc")) == before
    assert report["ready"] == {"planning": True, "controller": True, "relay": True, "testbed": True}
    details = {each["check"]: each["detail"] for each in report["checks"]}
    assert all("tried in a throwaway namespace" in details[name] for name in FEATURES)
    assert (details["OpenFlow port"], details["HTTP port"]) == ("127.0.0.1:6653 is free", "127.0.0.1:8080 is free")


def test_an_ordinary_user_gets_roots_answers_from_the_list_of_modules():
    tried, listed = kernel_checks(), kernel_checks(AS_NOBODY)
    assert listed["namespaces"]["status"] == "unknown"
    for name in FEATURES:
        assert "not tried" in listed[name]["detail"]
        assert listed[name]["status"] in (tried[name]["status"], "unknown")


def test_an_ordinary_user_with_no_sudo_cannot_run_the_testbed():
    assert kernel_checks(f"{AS_NOBODY}; os.environ['PATH'] = '/nowhere'")["root"]["status"] == "failed"


def test_root_in_a_plain_container_is_told_what_the_container_lacks():
    hide_tun = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev/net && exec "$@"', "sh")
    checks = kernel_checks(under=(*hide_tun, "setpriv", "--bounding-set=-sys_admin", "--inh-caps=-all"))
    assert [checks[name]["status"] for name in ("root", "namespaces", "/dev/net/tun")] == ["ok", "failed", "failed"]
    assert "--privileged" in checks["namespaces"]["remedy"]

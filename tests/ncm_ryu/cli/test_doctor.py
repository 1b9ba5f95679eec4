import gzip
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from ncm_ryu.doctor.kernel import lists_module
from ncm_ryu.doctor.machine import OPEN_VSWITCH
from ncm_ryu.doctor.ports import check_port
from ncm_ryu.doctor.programs import check_programs
from ncm_ryu.doctor.selftests import SELF_TESTS

ROOT = Path(__file__).parents[3]


def doctor(*arguments):
    result = CliRunner().invoke(main, ["doctor", "--json", *arguments], catch_exceptions=False)
    report = json.loads(result.stdout)
    assert result.exit_code == (0 if all(report["ready"].values()) else 1)
    assert all(bool(each["remedy"]) == (each["status"] != "ok") for each in report["checks"])
    return report["ready"], {each["check"]: each for each in report["checks"]}


def test_every_compiled_module_has_a_self_test():
    sources = [file for package in ("optimizer", "ncm_ryu", "emulation") for file in (ROOT / package).rglob("*.pyx")]
    assert {".".join(file.relative_to(ROOT).with_suffix("").parts) for file in sources} == set(SELF_TESTS)


def test_an_empty_path_and_a_taken_port_fail_only_the_parts_that_need_them(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as free:
        free.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        free.bind(("127.0.0.1", 0))
        ready, checks = doctor(
            f"--wsapi-port={taken.getsockname()[1]}", f"--ofp-tcp-listen-port={free.getsockname()[1]}"
        )
        taken.setblocking(False)
        with pytest.raises(BlockingIOError):
            taken.accept()
    assert (ready["planning"], ready["controller"], ready["testbed"]) == (True, False, False)
    compiled = ("optimizer.evaluator", "optimizer.improve.kernel", "ncm_ryu.relay.kernel", "ncm_ryu.relay._native")
    assert [checks[name]["status"] for name in ("OpenFlow port", *compiled)] == ["ok"] * 5
    assert "in use" in checks["HTTP port"]["detail"] and "--wsapi-port" in checks["HTTP port"]["remedy"]
    assert "ovs-vsctl" in checks["Open vSwitch"]["detail"]
    assert checks["mnexec"]["remedy"] == "sudo apt-get install mininet"


def test_a_port_whose_last_connection_lingers_is_free():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        port = server.getsockname()[1]
        server.accept()[0].close()
    assert check_port("port", port, "--flag").status == "ok"


def test_planning_is_ready_with_no_program_and_no_extra(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ortools", None)
    result = CliRunner().invoke(main, ["doctor", "--for", "planning"], catch_exceptions=False)
    assert result.exit_code == 0
    assert "remedy: pip install ortools" in result.stdout
    assert result.stdout.endswith("\n\nplanning: ready\n")


@pytest.mark.parametrize(
    ("suffix", "content", "detail"),
    [
        (".so", "not a library", "ImportError"),
        (".py", "import os; os.kill(os.getpid(), 4)", "it crashed: Illegal instruction"),
        (".py", "CHOSEN = 'x'; add_scaled = lambda base, *_: base", "it computed {1} in place of {28}"),
    ],
)
def test_a_broken_extension_is_named_and_the_other_checks_go_on(tmp_path, suffix, content, detail):
    unwanted = shutil.ignore_patterns("kernel.*", "native", "__pycache__")
    shutil.copytree(ROOT / "ncm_ryu/relay", tmp_path / "ncm_ryu/relay", ignore=unwanted)
    for entry in (ROOT / "ncm_ryu").iterdir():
        if entry.name != "relay":
            (tmp_path / "ncm_ryu" / entry.name).symlink_to(entry)
    (tmp_path / f"ncm_ryu/relay/kernel{suffix}").write_text(content)
    command = [sys.executable, "-P", "-B", "-m", "ncm_ryu.cli", "doctor", "--for", "relay"]
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert detail in done.stdout and "remedy: compile it again" in done.stdout
    assert "encodes and decodes" in done.stdout and "relay: not ready; see ncm_ryu.relay.kernel" in done.stdout


@pytest.mark.parametrize(
    ("script", "status", "detail"),
    [
        ("echo 'ovs-vswitchd (Open vSwitch) 3.10.2'", "ok", "version 3.10.2"),
        ("echo 'ovs-vswitchd (Open vSwitch) 2.17.9'", "unknown", "version 2.17.9, which is untested"),
        ("echo 'no libssl' >&2; exit 127", "failed", "ovs-vswitchd does not run: no libssl"),
    ],
)
def test_open_vswitch_is_asked_for_its_version(monkeypatch, tmp_path, script, status, detail):
    for program in OPEN_VSWITCH:
        (tmp_path / program).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    finding = next(check_programs())
    assert (finding.status, finding.detail) == (status, detail)


@pytest.mark.parametrize(
    ("files", "listed"),
    [
        ({}, None),
        ({"sys/module/sch_tbf/refcnt": ""}, True),
        ({"lib/modules/{}/modules.dep": "kernel/net/sched/sch_tbf.ko.zst:"}, True),
        ({"lib/modules/{}/modules.builtin": "kernel/net/sched/sch_tbf.ko"}, True),
        ({"proc/config.gz": "CONFIG_NET_SCH_TBF=y"}, True),
        ({"proc/config.gz": "# CONFIG_NET_SCH_TBF is not set"}, False),
        ({"proc/config.gz": "CONFIG_NET_SCH_TBF=m"}, None),
        ({"boot/config-{}": "CONFIG_NET_SCH_TBF=m", "lib/modules/{}/modules.dep": "kernel/sch_htb.ko:"}, False),
    ],
)
def test_without_root_a_feature_is_looked_up_in_the_kernels_lists(tmp_path, files, listed):
    for name, text in files.items():
        file = tmp_path / name.format(os.uname().release)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    assert lists_module("sch_tbf", "NET_SCH_TBF", tmp_path) is listed


def test_help_loads_no_heavy_library():
    script = "import sys, ncm_ryu.cli as c; c.main(['--help'], standalone_mode=False); print(*sys.modules)"
    words = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert {"doctor", "ncm_ryu.cli.study"} <= words
    assert not words & {"numpy", "scipy", "networkx", "matplotlib", "pydantic", "scapy", "os_ken", "flask", "mininet"}

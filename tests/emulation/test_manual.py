"""The docs' examples that need switches."""

import doctest
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from emulation.system.openvswitch import Vswitch
from emulation.system.processes import run, succeeds, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.manual import ROOT, blocks, commands, lay_out_checkout
from topologies import load_network

pytestmark = pytest.mark.mininet
BIN = Path(sys.executable).parent


def test_the_tutorial_starts_with_a_stream_that_nobody_has_requested(tmp_path):
    page = ROOT / "docs/tutorial.md"
    [script] = [words[1] for words, _ in commands(page) if words[0] == "python" and "examples" in words[1]]
    questions = [(words[1:], shown) for words, shown in commands(page) if words[:2] == ["ncm", "sessions"]]
    assert [words[1] for words, _ in questions] == ["list", "why"]
    testbed = Testbed(lay_out(load_network("fig1"), [], 10.0))
    with testbed.empty() as stack, (tmp_path / "mininet.log").open("w") as log:
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("0")  # As on a user's machine.
        Vswitch(testbed.directory, 0, stack)
        testbed.start_controller()
        wait_for(lambda: succeeds(BIN / "ncm", "sessions", "list"), "the controller")
        mininet = subprocess.Popen([sys.executable, ROOT / script], stdin=subprocess.PIPE, stdout=log, stderr=log)
        try:
            mininet.stdin.write(
                blocks(page, "text")[0].replace("mininet> ", "").replace("/tmp", str(tmp_path)).encode()
            )
            mininet.stdin.flush()
            for words, shown in questions:
                wait_until_shown(words, shown)
            for name in ("h2.log", "h3.log"):
                wait_for(lambda name=name: re.search(r" 0/ *\d+ \(0%\)", (tmp_path / name).read_text()), name)
        finally:
            mininet.communicate(b"exit\n", timeout=30)


def wait_until_shown(words, shown):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    wait_for(lambda: doctest.OutputChecker().check_output(shown, run(BIN / "ncm", *words), flags), shown)


def test_the_tutorial_emulates_its_saved_plan_and_carries_iperf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_checkout(tmp_path)
    page = ROOT / "docs/tutorial.md"
    for (program, *arguments), _ in commands(page):
        if "--save" in arguments:
            run(BIN / program, *arguments)
        elif "--cli" in arguments:
            typed = blocks(page, "text")[1].replace("mininet> ", "").replace("/tmp", str(tmp_path))
            shown = subprocess.run(
                [BIN / program, *arguments],
                input=f"pingall\n{typed}exit\n",
                text=True,
                capture_output=True,
                timeout=120,
            )
            assert "serves VH-library, VH-lab" in shown.stdout, shown
            assert "0% dropped (6/6 received)" in shown.stdout + shown.stderr
        elif program == "python" and arguments[0].startswith("emulation/"):
            mode = "ncm" if "benchmark" in arguments[0] else "protect"  # Other tests compare the modes.
            run(BIN / program, *arguments, "--duration", "1", "--mode", mode)
    modes = {
        name: [each["mode"] for each in json.loads(Path("results", name, "results.json").read_text())["runs"]]
        for name in ("benchmark", "failover")
    }
    assert modes == {"benchmark": ["ncm"], "failover": ["protect"]}
    assert "connected with 10.0.0.1" in (tmp_path / "h2.log").read_text()


def test_the_api_page_s_requests_work_in_their_order():
    with Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 2.0)) as testbed:
        description = testbed.layout.topology_config()
        for link in description["network"]["edges"]:
            link["capacity"] *= 2  # Room for both of the page's multicast sessions.
        testbed.api.call("PUT", "/network", description)
        names = {"camera": "10.0.0.1"}
        for (program, *arguments), _ in commands(ROOT / "docs/api.md"):
            if program == "ncm":
                run(BIN / program, *(names.get(word, word) for word in arguments))
            elif program == "curl":
                assert (
                    json.loads(run(program, "--silent", "--noproxy", "*", "--fail-with-body", *arguments))["format"]
                    == 1
                )
        assert [each["served_rate"] for each in testbed.api.call("GET", "/sessions")["sessions"]] == [2]

"""Opening the web UI: from a script, and while the network is still incomplete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from emulation.system.port_forward import forwarding, open_listener
from emulation.system.processes import wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.ncm_ryu.controller.networks import duplex

pytestmark = pytest.mark.mininet
EMULATION = Path(__file__).parents[3] / "emulation"


def test_one_command_shows_fig11_with_traffic_to_a_browser_outside_its_namespaces(tab, tmp_path):
    log = tmp_path / "log"
    unisolated = {name: value for name, value in os.environ.items() if name != "NCM_ISOLATED"}
    command = [sys.executable, EMULATION / "run_fig11.py", "--unit", "2", "--web", "0"]
    with log.open("w") as output:
        script = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=output, env=unisolated, bufsize=0
        )
    try:
        tab.open(wait_for(lambda: re.search(r"http://\S+", log.read_text()), "the web UI's address", 60)[0])
        tab.expect_text("#state", "Active: VH-s reaches 2 receivers at rate 2")
        labels = lambda: [edge["data"]["label"] for edge in tab.drawn(".coding")]  # noqa: E731
        wait_for(lambda: re.fullmatch(r"a ⊕ b\n1\.[5-8]", *labels()), "80% of a unit flow on the coding link")
        assert tab.links(".coding") == {"KV"}
        script.stdin.write(b"cut K V\n")
        tab.expect_text("#problems", "can carry rate 1 to these receivers, not 2")
        assert (tab.links("edge.down"), labels()) == ({"KV"}, [])
        script.stdin.write(b"mend K V\n")
        tab.expect_text("#state", "Active: .* at rate 2")

        tab.refusals += [404, "net::ERR_"]
        tab.button("Delete").click()
        tab.button("Delete it").click()
        expect(tab.page.locator("#no-sessions")).to_be_visible()
        script.communicate(b"cut A B\n", timeout=30)
        assert (script.returncode, "Traceback" in log.read_text()) == (0, False)
        assert "name two switches that a link joins" in log.read_text()
    finally:
        script.terminate()
        script.wait()


def test_a_port_that_is_taken_is_reported_before_anything_starts():
    with open_listener(0) as taken:
        command = [sys.executable, EMULATION / "run_benchmark.py", "fig1", "--web", str(taken.getsockname()[1])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "address already in use; give --web another port" in done.stderr) == (1, True)


def test_the_web_ui_says_what_to_do_with_no_switch_no_host_or_no_controller(tab):
    testbed = Testbed(lay_out(duplex("ab"), [], 2.0))
    with open_listener(0) as listener, testbed.empty(), forwarding(listener) as url:
        testbed.start_controller()
        testbed.send_topology_config()
        tab.url = url
        tab.page.set_content(f'<a href="{url}">from elsewhere</a>')
        tab.page.get_by_role("link").click()
        tab.expect_text("#empty", "No switch has connected yet.*ovs-vsctl set-controller")
        testbed.build()
        tab.expect_text("#trouble", "No host is known yet")
        expect(tab.page.locator("#empty")).to_be_hidden()
        expect(tab.button("New")).to_be_disabled()
        tab.refusals += ["net::ERR_"]
        testbed.controller.kill()
        tab.expect_text("#trouble", "does not answer; check that ryu-manager")
        testbed.start_controller()
        tab.expect_text("#connection", "Live")

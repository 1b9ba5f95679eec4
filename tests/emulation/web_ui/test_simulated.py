"""The web UI against the real controller and coders on a simulated network. These tests need no root."""

import asyncio
import contextlib
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from emulation.system.processes import wait_for
from tests.ncm_ryu.api.test_access import serving
from tests.ncm_ryu.api.test_routes import asker
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.simulation import Simulation


@pytest.fixture
def start(tab):
    """Shows a simulated network in the tab. Its time moves only inside `sim.ask`, which the server shares.

    The simulation has a thread of its own, as Playwright occupies this one with another event loop.
    """
    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:

        def start(*arguments, **settings):
            sim = thread.submit(Simulation, *arguments, **settings).result()
            stack.callback(lambda: thread.submit(sim.__exit__).result())
            sim.ask = lambda question: thread.submit(asker(sim), question).result()
            tab.open(f"http://{stack.enter_context(serving(sim, sim.ask))}/")
            stack.callback(tab.page.close)
            return sim

        yield start


def begin_request(tab, *receivers):
    tab.button("New").click()
    tab.page.get_by_label("Source").select_option("VH-s")
    for receiver in receivers:
        tab.page.get_by_role("checkbox", name=f"VH-{receiver}").check()
    tab.page.locator("#more summary").click()
    tab.page.get_by_label("Group address").fill(GROUP)


def send(sim, count, gap_s):
    sim.ask(lambda: sim.stream("s", count, gap_s))
    sim.ask(lambda: asyncio.sleep(count * gap_s + 4))  # Until the controller has read the relays' last counts.


def labels(tab, selector):
    return [edge["data"]["label"] for edge in tab.drawn(selector)]


def test_a_stream_with_recovery_shows_each_links_loss_and_repairs(tab, start):
    network = duplex("sa at su", "s", "t")
    links = tuple(replace(link, loss=0.02 * ("u" in link.id)) for link in network.links)
    sim, page = start(replace(network, links=links), relays="sat"), tab.page
    begin_request(tab, "t")
    page.get_by_label("Unit flow, in Mbit/s").fill("4")
    page.get_by_label("Delay allowed to repair loss").fill("150")
    for name in ("Find plans", "Create with plan 0", "Close"):
        tab.button(name).click()
    tab.expect_text("#recovery", "Recovery within 150 ms: 0 lost frames repaired")
    assert not sim.controller.sessions.all()[0].current.routing.given  # So it may leave a link that turns lossy.
    assert (tab.links(".lossy"), labels(tab, ".lossy")) == ({"su"}, ["2% loss"])

    sim.set_loss(0.05, ("a", "t", 0))
    send(sim, 1000, 0.004)
    repaired = sim.ask(lambda: sim.relays["t"].counters()[1]["frames_repaired"])
    assert repaired > 20
    tab.expect_text("#recovery", f": {repaired} lost frames repaired")
    label = re.compile(rf"[3-6](\.\d)?% loss\n{repaired} repaired$")
    wait_for(lambda: any(map(label.search, labels(tab, ".flow"))), "the link's loss and repairs on the map")
    assert tab.links(".lossy") == {"at", "su"}
    page.get_by_text("Links as a table").click()
    tab.expect_text("#links", rf"a → ta; [\d.]+% loss measured; {repaired} frames repaired")
    places = tab.positions()
    page.locator("#map").hover(position={axis: (places["node a"][axis] + places["node t"][axis]) / 2 for axis in "xy"})
    tab.expect_text("#tip", rf"loss measured\s{repaired} frames repaired")


def test_a_recovery_time_is_refused_beside_its_field_warned_of_and_changed(tab, start):
    sim, page = start(duplex("sa at", "s", "t")), tab.page
    field = page.get_by_label("Delay allowed to repair loss")
    tab.refusals += [400]
    begin_request(tab, "t")
    for text, words in (("soon", "a number of ms"), ("-1", "equal to 0"), ("2001", "2000")):
        field.fill(text)
        tab.button("Find plans").click()
        expect(field).to_have_accessible_description(re.compile(words))
    field.fill("2")
    for name in ("Find plans", "Create with plan 0"):
        tab.button(name).click()
    tab.expect_text("#problems", "lacks room for all the repair traffic.*too short to help")
    page.locator("#request-summary").click()
    field.fill("")
    for name in ("Find plans", "Switch to plan 0"):
        tab.button(name).click()
    expect(page.locator("#recovery")).to_be_hidden()
    assert [session.spec.recovery_ms for session in sim.controller.sessions.all()] == [0]

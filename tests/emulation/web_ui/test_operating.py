"""An operator's work on the web UI, against the real controller and switches."""

import json
import random
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from emulation.experiments.experiment import GROUP, open_session
from emulation.system.port_forward import forwarding, open_listener
from emulation.system.processes import environment_variable, wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from optimizer.coding.code import describe_mix
from optimizer.search import choose
from tests.emulation.checks import links_of, read_session, undisturbed_stream
from topologies import Link, LinkId, Network, Request

pytestmark = pytest.mark.mininet
TOKEN = "0123456789abcdef"
MARKUP = "<img src=x onerror=alert(1)>"
ROUTES = {"a": (1, 12), "b": (3, 4), "c": (9, 1)}
"""The cost and delay of the two links on each route from s to t."""


@pytest.fixture(scope="module")
def site(browser):
    links = [Link(*ends, 0, *figures) for via, figures in ROUTES.items() for ends in (("s", via), (via, "t"))]
    network = Network("ways", ("s", *ROUTES, "t", MARKUP), (*links, Link("t", MARKUP)))
    with (
        open_listener(0) as listener,
        environment_variable("NCM_TOKEN", TOKEN),
        Testbed(lay_out(network, ["s", "t", MARKUP], 2.0)) as testbed,
        forwarding(listener) as url,
    ):
        yield testbed, url


@pytest.fixture
def testbed(site):
    yield site[0]
    for session in sessions(site[0]):
        site[0].api.call("DELETE", f"/sessions/{session['id']}")


@pytest.fixture
def page(tab, site, testbed):
    tab.refusals += [401]
    tab.open(site[1])
    expect(tab.page.get_by_label("Token", exact=True)).to_be_focused()
    tab.page.keyboard.type(f"{TOKEN}\n")
    tab.expect_text("#counts", "^6 switches · 7 links · 3 hosts")
    yield tab.page
    tab.page.close()  # Before its multicast sessions go.


def sessions(testbed):
    return testbed.api.call("GET", "/sessions")["sessions"]


def route(testbed):
    (session,) = sessions(testbed)
    return next(head for tail, head, _ in links_of(read_session(testbed, session)) if tail == "s")


def test_a_session_is_created_on_the_map_switched_with_no_loss_repaired_and_deleted(tab, page, testbed):
    tab.button("New").click()
    tab.click_node("host VH-s")
    tab.click_node("node t")
    page.get_by_label("The rate is in").select_option("unit flows")
    page.get_by_text("Group, unit and mode").click()
    page.get_by_label("Group address").fill(GROUP)
    tab.button("Find plans").click()
    tab.expect_text("#caption", r"Preview of plan 1.*cost\s6 · 8\sms")
    assert page.locator("#plans tbody tr").count() == page.locator("#plot .point").count() == 3
    page.get_by_label("Show the traditional tree").check()
    tab.expect_text("#tree-caption", r"2\sMbit/s · cost\s2 · 24\sms")
    assert (tab.links(".flow"), tab.links(".flow", "tree-map")) == ({"bs", "bt"}, {"as", "at"})
    assert sessions(testbed) == []
    assert not any(link["reserved"] for link in testbed.api.call("GET", "/topology")["links"])

    tab.button("Create with plan 1").click()
    tab.expect_text("#state", "Active: VH-s reaches 1 receiver at rate 1")
    assert route(testbed) == "b"
    with undisturbed_stream(testbed, "t", GROUP):
        page.locator("#plot .point[data-plan='2']").click()
        tab.button("Switch to plan 2").click()
        expect(tab.button("Plan 2 is running")).to_be_visible()
        assert route(testbed) == "c"
        page.get_by_label("Delay", exact=True).fill("0")
        tab.button("Switch to plan 0").click()
        expect(tab.button("Plan 0 is running")).to_be_visible()
        assert route(testbed) == "a"
        # The stream is 1 Mbit/s of payload, in 85 datagrams a second.
        rates = re.compile(r"^VH-t\s+(0\.9\d|1\.[01])\s+([789]\d|100)\s+0$")
        expect(page.locator("#deliveries tbody tr")).to_have_text(rates, use_inner_text=True)

    tab.button("Close").click()
    positions, faults = tab.positions(), Faults(testbed)
    faults.link(LinkId("a", "t"), up=False)
    tab.expect_text("#events", "Link a – t is down")
    tab.expect_text("#events", r"Session \d+ was repaired")
    wait_for(lambda: tab.links(".flow") == {"bs", "bt"}, "the map to show the repair")
    assert (tab.links("edge.down"), tab.positions()) == ({"at"}, positions)
    faults.link(LinkId("a", "t"), up=True)
    tab.expect_text("#events", "Link a – t is up again")

    tab.refusals += [404]  # A poll may cross the deletion.
    tab.button("Delete").click()
    tab.button("Delete it").click()
    expect(page.locator("#no-sessions")).to_be_visible()
    assert (sessions(testbed), tab.drawn(".flow")) == ([], [])
    assert not [url for url in tab.requested if TOKEN in url]


def test_all_of_it_works_by_keyboard(tab, page, testbed):
    def press(selector, *keys):
        tab.tab_to(selector)
        for key in keys:
            page.keyboard.press(key)

    press("#new", "Enter")
    press("#source", "ArrowDown", "ArrowDown")
    press("[name=receiver][value='VH-t']", "Space")
    press("#rate-kind", "ArrowDown", "Shift+Tab")
    press("#rate", "Enter")
    expect(page.get_by_role("radio", name="Plan 1:")).to_be_focused()
    page.keyboard.press("ArrowUp")
    press("#apply", "Enter")
    expect(tab.button("Plan 0 is running")).to_be_focused()
    assert route(testbed) == "a"
    page.keyboard.press("Escape")
    expect(tab.button("Change plan")).to_be_focused()
    page.keyboard.press("Enter")
    tab.expect_text("#progress", "Found 3 plans")
    press("#weight-0", "Home")
    press("#apply", "Enter")
    expect(tab.button("Plan 2 is running")).to_be_focused()
    assert (route(testbed), sessions(testbed)[0]["weights"]) == ("c", [0, 1, 1])
    page.keyboard.press("Escape")
    press("#link-list summary", "Enter")
    tab.expect_text("#links tbody", "^(s → c|c → t)a")
    tab.refusals += [404]
    press("#delete", "Enter", "Tab", "Enter")
    expect(page.locator("#no-sessions")).to_be_visible()
    assert sessions(testbed) == []


def test_an_error_appears_in_words_beside_its_field(tab, page, testbed):
    def refused(field, words):
        tab.button("Find plans").click()
        expect(page.locator(field)).to_have_accessible_description(re.compile(words))
        expect(page.locator(field)).to_be_focused()
        assert page.locator("#request .error:not(:empty)").count() == 1

    tab.refusals += [400, 409]
    open_session(testbed, Request("s", ("t",), 1))
    tab.button("New").click()
    refused("#source", "Pick a source")
    page.get_by_label("Source").select_option("VH-s")
    refused("#receivers", "at least one receiver")
    page.get_by_role("checkbox", name="VH-t").check()
    refused("#mbps", "Give a rate")
    page.get_by_label("The rate is in").select_option("unit flows")
    page.locator("#rate").fill("3")
    refused("#rate", "t can get rate 2 from s, not 3")
    page.locator("#rate").fill("1")
    page.get_by_text("Group, unit and mode").click()
    for group, words in (("10.0.0.9", "an IPv4 multicast address"), (GROUP, "already carries VH-s")):
        page.get_by_label("Group address").fill(group)
        refused("#group", words)


def test_markup_in_a_name_stays_text(tab, page, testbed):
    tab.refusals += [409]
    tab.button("New").click()
    page.get_by_label("Source").select_option(f"VH-{MARKUP}")
    page.get_by_role("checkbox", name="VH-t").check()
    page.get_by_label("The rate is in").select_option("unit flows")
    tab.button("Find plans").click()
    tab.expect_text("#receivers-error", re.escape(MARKUP))
    open_session(testbed, Request("s", (MARKUP,), 1))
    page.get_by_text("Links as a table").click()
    page.locator("#map").hover(position=tab.positions()[f"node {MARKUP}"])
    for place in ("#deliveries", "#links", "#tip"):
        tab.expect_text(place, re.escape(MARKUP))
    assert page.locator("img").count() == 1  # The logo.


def test_a_wrong_token_is_refused_and_the_right_one_lasts_until_it_is_forgotten(tab, page):
    page.reload()
    tab.expect_text("#connection", "Live")
    tab.button("Forget the token").click()
    for token, words in (("é" * 20, "ASCII characters"), (TOKEN[::-1], "refused that token")):
        page.get_by_label("Token", exact=True).fill(token)
        tab.button("Connect").click()
        tab.expect_text("#token-error", words)
    assert (tab.drawn("node"), page.locator("#counts").text_content()) == ([], "")


def test_the_web_ui_chooses_plans_and_names_mixes_as_the_optimizer_does(page):
    rng = random.Random(0)
    cases = [
        (
            [
                (rng.choice([1, 1 + 1e-7, 2.5, 7]), rng.randrange(3), rng.randrange(4) / 3)
                for _ in range(rng.randint(1, 6))
            ],
            rng.sample([rng.randint(1, 20) / 10, rng.randrange(3), rng.randrange(3)], 3),
        )
        for _ in range(500)
    ]
    script = "async (all) => { const m = await import('./web/choose.js'); return all.map((c) => m.choose(...c)) }"
    expected = [choose([SimpleNamespace(point=point) for point in points], weights) for points, weights in cases]
    assert page.evaluate(script, json.loads(json.dumps(cases))) == expected
    vectors = [[1, 0], [1, 1], [0, 7, 1], [255] * 16]
    names = page.evaluate("async (all) => all.map((await import('./web/routing.js')).mixName)", vectors)
    assert [name.replace(" ", "") for name in names] == [describe_mix(vector) for vector in vectors]


def test_a_rate_is_unknown_at_first_then_steady_and_0_once_the_count_stands_still(page):
    counts = [100 * (poll // 2) for poll in range(12)] + [500] * 6 + [7]  # The relay restarts at the end.
    script = """async (counts) => {
        const meter = new (await import('./web/meter.js')).Meter();
        return counts.map((count, poll) => meter.read(count, 500 * poll));
    }"""
    assert page.evaluate(script, counts) == [None] * 6 + [100] * 10 + [0, 0, None]

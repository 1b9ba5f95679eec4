"""Measures how quickly the web UI draws a live network, and what its polling costs. Needs root and chromium."""

import json
import shutil
import statistics
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import click
from playwright.sync_api import Browser, Page, sync_playwright

from emulation.experiments.experiment import open_session
from emulation.experiments.scenario import Scenario
from emulation.system.isolation import isolate
from emulation.system.port_forward import forwarding, open_listener
from emulation.system.processes import require
from emulation.testbed.network import Testbed
from ncm_ryu.cli import Command
from topologies import BadInput, load_network

_CY = "document.getElementById('map')?._cyreg?.cy"
_NOTE_FIRST_DRAW = f"""window.drawn = new Promise((done) => {{
    const painted = () => requestAnimationFrame(() => setTimeout(() => done(performance.now())));
    const look = () => {_CY}?.$('.flow').length ? painted() : requestAnimationFrame(look);
    look();
}})"""
_PREVIEW = f"""(row) => new Promise((done) => {{
    const start = performance.now();
    {_CY}.one('render', () => setTimeout(() => done(performance.now() - start)));
    document.querySelectorAll('#plans input')[row].click();
}})"""
_STOCK = """async (library) => {
    const [{ default: cytoscape }, topology] = await Promise.all([
        import(library),
        fetch('/topology').then((answer) => answer.json()),
    ]);
    const container = document.body.appendChild(document.createElement('div'));
    container.style = 'width: 1012px; height: 600px';
    const elements = [
        ...topology.switches.map(({ name }) => ({ data: { id: name } })),
        ...topology.links.filter((link) => link.capacity).map(({ source, target }) => ({ data: { source, target } })),
    ];
    cytoscape({ container, elements, layout: { name: 'cose', animate: false } });
    return new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))));
}"""


def _open(browser: Browser, url: str) -> tuple[Page, float]:
    """Open a tab with an empty cache. Return it and the milliseconds until the first frame that shows the plan."""
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.add_init_script(_NOTE_FIRST_DRAW)
    page.goto(url)
    return page, page.evaluate("window.drawn")


def _stock_ms(browser: Browser, url: str) -> float:
    """Time the first frame of a bare page that draws the network with Cytoscape's force-directed layout."""
    (library,) = (file.name for file in (files("ncm_ryu") / "web" / "vendor").iterdir() if file.name.endswith(".js"))
    with browser.new_page(viewport={"width": 1280, "height": 720}) as page:
        page.goto(f"{url}health")
        return float(page.evaluate(_STOCK, f"/web/vendor/{library}"))


def _median_ms(work: Callable[[], object], rounds: int) -> float:
    def once() -> float:
        start_s = time.perf_counter()
        work()
        return 1000 * (time.perf_counter() - start_s)

    return statistics.median(once() for _ in range(rounds))


def _measure(browser: Browser, testbed: Testbed, url: str, session: Any, rounds: int) -> dict[str, float]:
    page, cold_ms = _open(browser, url)
    page.click("#change")
    page.wait_for_selector("#plans input")
    rows = [row for row in range(len(session["plans"])) if row != session["chosen"]][: 2 * rounds]
    previews = [page.evaluate(_PREVIEW, row) for row in rows]
    page.close()
    draws, stock = [], []
    for _ in range(rounds):
        page, draw_ms = _open(browser, url)
        draws.append(draw_ms)
        page.close()
        stock.append(_stock_ms(browser, url))
    own = f"/sessions/{session['id']}"
    polled = ("/topology", "/sessions", f"{own}/status", f"{own}/status")
    return {
        "ratio": statistics.median(stock) / statistics.median(draws),
        "first_draw_ms": statistics.median(draws),
        "first_draw_with_layout_ms": cold_ms,
        "stock_first_draw_ms": statistics.median(stock),
        "preview_ms": statistics.median(previews or [0.0]),
        "polls_of_a_second_ms": _median_ms(lambda: [testbed.api.call("GET", path) for path in polled], 4 * rounds),
        "whole_front_ms": _median_ms(lambda: testbed.api.call("GET", own), rounds),
    }


@click.command(cls=Command)
@click.argument("name", metavar="[NETWORK]", default="15hybrid")
@click.option("--rounds", type=click.IntRange(1, 100), default=5)
@click.option("--json", "as_json", is_flag=True, help="Print only one JSON object.")
def main(name: str, rounds: int, as_json: bool) -> None:
    """The ratio is the time to the first draw of a bare Cytoscape page, over ours."""
    network = load_network(name)
    if not network.request:
        raise BadInput(f"{name} has no request of its own; name a built-in network")
    isolate()
    require("chromium")
    with sync_playwright() as playwright, open_listener(0) as listener:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with Testbed(Scenario(network, network.request).layout(1.0)) as testbed, forwarding(listener) as url:
            figures = _measure(browser, testbed, url, open_session(testbed, network.request), rounds)
    click.echo(json.dumps(figures) if as_json else "\n".join(f"{key}: {value:.1f}" for key, value in figures.items()))


if __name__ == "__main__":
    main()

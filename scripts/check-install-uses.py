"""The checks of scripts/check-install that a shell cannot make. It runs under the Python that is being tried."""

import contextlib
import json
import re
import sys
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

from emulation.system.processes import Daemon, run, wait_for

PAGE = "http://127.0.0.1:8080/"
_LOADS = re.compile(
    r"""<(?:script|link|img)\b[^>]*\b(?:src|href)=["'](?!data:)([^"']+)|\b(?:from|import) ?["'](\.{0,2}/[^"']+)"""
)


def fetch(url: str) -> str:
    if not url.startswith(PAGE):
        sys.exit(f"error: the page loads {url}, which the controller does not serve")
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=20) as answer:
            return str(answer.read().decode(errors="replace"))
    except HTTPError as error:
        sys.exit(f"error: {url} answers {error.code}")


def page() -> None:
    """Start the controller, and fetch its page with every file that it or its modules name."""
    run("ip", "link", "set", "lo", "up")
    manager = Daemon([Path(sys.executable).with_name("ryu-manager"), "ncm_ryu.app"], Path("manager.log"))

    def answers() -> str:
        manager.check()
        with contextlib.suppress(URLError):
            return fetch(f"{PAGE}topology")
        return ""

    try:
        wait_for(answers, "the controller", 120)
        urls = [PAGE]
        for url in urls:
            urls += {urljoin(url, tag or module) for tag, module in _LOADS.findall(fetch(url))} - set(urls)
    finally:
        manager.kill()
    if len(urls) == 1:
        sys.exit(f"error: {PAGE} loads no script, so it is not the page")
    print(f"The controller serves its page and {len(urls) - 1} files for it")


def fig11() -> None:
    runs = {
        run["mode"]: run["receivers"].values() for run in json.loads(Path("fig11/results.json").read_text())["runs"]
    }
    ratio = min(got["goodput_mbps"] for got in runs["ncm"]) / max(got["goodput_mbps"] for got in runs["tm"])
    corrupt = sum(got["corrupt"] for receivers in runs.values() for got in receivers)
    print(f"In Fig. 11, coding gives {ratio:.2f} times a tree's goodput, with {corrupt} datagrams corrupt")
    if ratio < 1.8 or corrupt or not Path("fig11/report.html").stat().st_size:
        sys.exit("error: Fig. 11 fell short")


if __name__ == "__main__":
    {"page": page, "fig11": fig11}[sys.argv[1]]()

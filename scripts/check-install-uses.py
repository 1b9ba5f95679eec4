"""The checks of scripts/check-install that a shell cannot make. They run under the installation being checked."""

import contextlib
import json
import re
import sys
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

from emulation.system.processes import Daemon, run, wait_for

WEB_UI = "http://127.0.0.1:8080/"
_LOADS = re.compile(
    r"""<(?:script|link|img)\b[^>]*\b(?:src|href)=["'](?!data:)([^"']+)|\b(?:from|import) ?["'](\.{0,2}/[^"']+)"""
)


def fetch(url: str) -> str:
    if not url.startswith(WEB_UI):
        sys.exit(f"error: the web UI loads {url}, which the controller does not serve")
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=20) as answer:
            return str(answer.read().decode(errors="replace"))
    except HTTPError as error:
        sys.exit(f"error: {url} answers {error.code}")


def web_ui() -> None:
    """Start the controller, and fetch its web UI with every file that it or its modules name."""
    run("ip", "link", "set", "lo", "up")
    manager = Daemon([Path(sys.executable).with_name("ryu-manager"), "ncm_ryu.app"], Path("manager.log"))

    def answers() -> str:
        manager.check()
        with contextlib.suppress(URLError):
            return fetch(f"{WEB_UI}topology")
        return ""

    try:
        wait_for(answers, "the controller", 120)
        urls = [WEB_UI]
        for url in urls:
            urls += {urljoin(url, tag or module) for tag, module in _LOADS.findall(fetch(url))} - set(urls)
    finally:
        manager.kill()
    if len(urls) == 1:
        sys.exit(f"error: {WEB_UI} loads no script, so it is not the web UI")
    print(f"The controller serves its web UI and {len(urls) - 1} files for it")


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
    {"web-ui": web_ui, "fig11": fig11}[sys.argv[1]]()

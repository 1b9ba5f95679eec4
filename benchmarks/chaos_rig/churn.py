"""Creates and deletes multicast sessions over and over, to show whether the controller keeps anything of them."""

from random import Random

from chaos_rig.site import SETTINGS, Pending, Site
from emulation.testbed.layout import Layout
from topologies import NcmError

_AT_ONCE = 10
_SHAPES = ({"mode": "tm"}, {"mode": "tm"}, {"rate": 1}, {"rate": 2}, {"protect": 1}, {"recovery_ms": 80})
_POLL_S, _PATIENCE_S = 0.02, 60.0


def churn(site: Site, layout: Layout, random: Random, cycles: int) -> None:
    """Make this many sessions, each with a new group, and delete them. Return once the controller may forget them."""
    names = [host.name for host in layout.hosts]
    for done in range(0, cycles, _AT_ONCE):
        requests = []
        for _ in range(min(_AT_ONCE, cycles - done)):
            source, *receivers = random.sample(names, 3)
            body = {"source": source, "receivers": receivers, "unit_mbps": 0.5, "time_limit_s": 0.001}
            requests.append(site.request("POST", "/sessions", body | random.choice(_SHAPES)))
        _await(site, requests)
        _await(site, [site.request("DELETE", f"/sessions/{each['id']}") for each in site.get("/sessions")["sessions"]])
    for _ in range(2 * SETTINGS["auto_idle_s"]):  # For so long, it notes that a deleted stream is switched off.
        site.wait(1)


def _await(site: Site, requests: list[Pending]) -> None:
    until_s = site.now_s() + _PATIENCE_S
    while not all(each.done() for each in requests) and site.now_s() < until_s:
        site.wait(_POLL_S)
    if failed := sum(not each.done() or each.result() != 200 for each in requests):
        raise NcmError(f"{failed} of {len(requests)} requests have failed")

"""The controller's figures, for Prometheus."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ncm_ryu.controller.core import Controller

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True, eq=False)
class Snapshot(Collector):
    """The metrics at one moment. They are read on the controller's loop, and turned into text in another thread."""

    metrics: tuple[Metric, ...]

    def collect(self) -> Iterable[Metric]:
        return self.metrics

    def text(self) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return generate_latest(registry)


def take_snapshot(controller: Controller, pending_changes: int) -> Snapshot:
    pending = GaugeMetricFamily("ncm_pending_changes", "API changes under way or waiting.", pending_changes)
    return Snapshot(
        (
            *_network(controller),
            *_loads(controller),
            *_losses(controller),
            *_plans(controller),
            *_events(controller),
            pending,
        )
    )


def _network(controller: Controller) -> Iterator[Metric]:
    view = controller.directory.view
    switches = ["connected" if each.connected else "disconnected" for each in controller.topology.switches.values()]
    yield _by_state("ncm_switches", "Known switches.", ("connected", "disconnected"), switches)
    links = ["up" if mapped.up else "down" for mapped in view.links.values()]
    yield _by_state("ncm_links", "One-way links.", ("up", "down"), links)
    yield GaugeMetricFamily(
        "ncm_hosts", "Attached hosts.", len({host for host in view.endpoints.values() if host.listed})
    )
    yield GaugeMetricFamily("ncm_relays", "Attached relays.", len(view.relays))


def _loads(controller: Controller) -> Iterator[Metric]:
    links, labels = controller.directory.view.links, ("source", "target", "key")
    for kind, meaning, mbps in (
        ("reserved", "Mbit/s that multicast sessions hold.", controller.sessions.admission.reserved_mbps()),
        ("carried", "Measured Mbit/s.", controller.load.carried_mbps),
    ):
        values = {tuple(link): mbps.get(mapped.ports, 0.0) for link, mapped in links.items()}
        yield _gauge(f"ncm_link_{kind}_mbps", meaning, labels, values)


def _losses(controller: Controller) -> Iterator[Metric]:
    labels = ("source", "target", "key")
    losses = GaugeMetricFamily("ncm_link_loss", "Measured share of frames lost.", labels=labels)
    repaired = CounterMetricFamily("ncm_link_repaired_frames", "Lost frames rebuilt after the link.", labels=labels)
    for link, mapped in controller.directory.view.links.items():
        if (loss := controller.loss.measured(mapped.ports)) is not None:
            losses.add_metric(list(map(str, link)), loss)
        if count := controller.loss.repaired(mapped.ports):
            repaired.add_metric(list(map(str, link)), count)
    yield from (losses, repaired)


def _plans(controller: Controller) -> Iterator[Metric]:
    """Time-shared trees count together: their costs add up, and the slowest gives the delay."""
    sessions = controller.sessions.all()
    states = [session.state for session in sessions]
    yield _by_state("ncm_sessions", "Multicast sessions.", ("active", "degraded", "idle"), states)
    automatic = [session.state for session in controller.sessions.all(automatic=True) if session.automatic]
    yield _by_state("ncm_automatic_sessions", "Automatic sessions.", ("active", "degraded", "idle"), automatic)
    cost = GaugeMetricFamily("ncm_plan_link_cost", "Link cost of the installed plan.", labels=["session"])
    coding = GaugeMetricFamily("ncm_plan_coding_links", "Coding links of the installed plan.", labels=["session"])
    delay = GaugeMetricFamily("ncm_plan_delay_ms", "Mean delay of the installed plan.", labels=["session"])
    for session in sessions:
        if plans := [subflow.plan for subflow in session.current.routing.subflows]:
            cost.add_metric([str(session.id)], sum(plan.link_cost for plan in plans))
            coding.add_metric([str(session.id)], sum(plan.coding_links for plan in plans))
            delay.add_metric([str(session.id)], max(plan.delay_ms for plan in plans))
    yield from (cost, coding, delay)


def _events(controller: Controller) -> Iterator[Metric]:
    yield CounterMetricFamily("ncm_deployments", "Plans installed.", controller.sessions.deployments)
    yield CounterMetricFamily("ncm_repairs", "Broken plans repaired.", controller.supervisor.repairs)
    yield CounterMetricFamily(
        "ncm_muted_ports", "Times that a flooding port was muted.", controller.rate_limiter.muted_total
    )
    yield CounterMetricFamily(
        "ncm_tagged_frames", "Ignored frames with a VLAN tag.", controller.packet_in.tagged_frames
    )
    counted = CounterMetricFamily("ncm_relay_events", "What relays counted.", labels=["relay", "session", "counter"])
    for name, relay in controller.topology.relays.items():
        for number, counters in relay.hello.counters.items():
            for counter, count in counters.items():
                counted.add_metric([name, str(number), counter], count)
    yield counted


def _by_state(name: str, meaning: str, states: Iterable[str], found: Sequence[str]) -> Metric:
    return _gauge(name, meaning, ("state",), {(state,): found.count(state) for state in states})


def _gauge(name: str, meaning: str, labels: tuple[str, ...], values: Mapping[tuple[object, ...], float]) -> Metric:
    gauge = GaugeMetricFamily(name, meaning, labels=labels)
    for key, value in values.items():
        gauge.add_metric([str(part) for part in key], value)
    return gauge

"""Evaluations per second: the native evaluator beside a plain NetworkX evaluator with preflow-push."""

import json
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import click
import networkx as nx
import numpy as np
from networkx.algorithms.flow import preflow_push

from optimizer.evolution.moead.initialization import pbi
from optimizer.evolution.problem import Genes, Problem
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import index_network
from optimizer.model.plan import CODING_DELAY_MS, Point
from topologies import Link, NcmError, Network, Request, load_network

Flow = dict[Hashable, dict[Hashable, int]]


class NetworkxEvaluator:
    """A literal version of section 4.1. It shares no code with the native one, so tests use it as the reference."""

    def __init__(self, network: Network, request: Request) -> None:
        self.request = request
        links = [x for x in network.links if x.has_room(request.unit_mbps) and x.head != request.source]
        entering = {node: [link for link in links if link.head == node] for node in network.nodes}
        pairs = {(link.tail, link.head) for link in links}
        # Splitting the far end of a two-way link as well lets the graph forbid turning straight back.
        split = {x.head for x in links if len(entering[x.head]) > 1 or (x.head, x.tail) in pairs}
        self.fixed: list[tuple[Hashable, Hashable]] = []
        self.auxiliary: list[tuple[Hashable, Hashable]] = []
        self.link_of: dict[tuple[Hashable, Hashable], Link] = {}
        vertex: defaultdict[Hashable, int] = defaultdict(lambda: len(vertex))  # Integers hash fastest.
        for link in links:
            start = vertex["out", link.id] if link.tail in split else link.tail
            end = vertex["in", link.id] if link.head in split else link.head
            self.link_of[start, end] = link
            self.fixed.append((start, end))
            if link.head in split and link.head in request.receivers:
                self.fixed.append((end, link.head))
            if link.tail in split:
                turns = [(vertex["in", x.id], start) for x in entering[link.tail] if x.tail != link.head]
                (self.auxiliary if len(entering[link.tail]) > 1 else self.fixed).extend(turns)

    def rates(self, genes: Genes) -> list[int]:
        graph = self._decomposed(genes)
        return [self._max_flow(graph, receiver)[0] for receiver in self.request.receivers]

    def evaluate(self, genes: Genes) -> Point | None:
        graph, routes = self._decomposed(genes), []
        for receiver in self.request.receivers:
            rate, flow = self._max_flow(graph, receiver)
            if rate < self.request.rate:
                return None
            routes.append([self._take_path(flow, receiver) for _ in range(self.request.rate)])
        return self.objectives(routes)

    def objectives(self, routes: Sequence[Sequence[Sequence[Link]]]) -> Point | None:
        """Eq. 1 for each receiver's paths; None for a feeder cycle or a forbidden coding link."""
        feeds: nx.DiGraph[Link] = nx.DiGraph()
        for paths in routes:
            for path in paths:
                feeds.add_node(path[0])
                feeds.add_edges_from(pairwise(path))
        coding = {link for link in feeds if len(feeds.pred[link]) > 1}
        if not nx.is_directed_acyclic_graph(feeds) or {x.tail for x in coding} & self.request.forward_only:
            return None
        arrival_ms: defaultdict[Link, float] = defaultdict(float)
        for link in nx.topological_sort(feeds):
            wait_ms = max((arrival_ms[feeder] for feeder in feeds.pred[link]), default=0)
            arrival_ms[link] = wait_ms + CODING_DELAY_MS * (link in coding) + link.delay_ms
        delay_ms = statistics.fmean(max(arrival_ms[path[-1]] for path in paths) for paths in routes)
        return sum(link.cost for link in feeds), len(coding), delay_ms

    def _decomposed(self, genes: Genes) -> "nx.DiGraph[Hashable]":
        graph: nx.DiGraph[Hashable] = nx.DiGraph()
        graph.add_nodes_from((self.request.source, *self.request.receivers))
        graph.add_edges_from(self.fixed, capacity=1)
        graph.add_edges_from((x for x, gene in zip(self.auxiliary, genes, strict=True) if gene), capacity=1)
        return graph

    def _max_flow(self, graph: "nx.DiGraph[Hashable]", receiver: str) -> tuple[int, Flow]:
        rate, flow = nx.maximum_flow(graph, self.request.source, receiver, flow_func=preflow_push)
        return int(rate), flow

    def _take_path(self, flow: Flow, receiver: str) -> list[Link]:
        nodes: list[Hashable] = [self.request.source]
        while nodes[-1] != receiver:
            following = next(node for node, amount in flow[nodes[-1]].items() if amount)
            flow[nodes[-1]][following] -= 1
            nodes.append(following)
        return [self.link_of[step] for step in pairwise(nodes) if step in self.link_of]


def per_second(evaluate: Callable[[Genes], object], chromosomes: Sequence[Genes], seconds: float) -> float:
    """The speed over whole passes through the chromosomes, for at least this long."""
    start, count = time.perf_counter(), 0
    while not count or time.perf_counter() - start < seconds:
        for genes in chromosomes:
            evaluate(genes)
        count += len(chromosomes)
    return count / (time.perf_counter() - start)


@click.command(help=__doc__)
@click.option("--network", "name", default="rnd-10", show_default=True, help="A network with a request.")
@click.option("--chromosomes", type=click.IntRange(min=1), default=100, show_default=True)
@click.option("--rounds", type=click.IntRange(min=1), default=3, show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(name: str, chromosomes: int, rounds: int, as_json: bool) -> None:
    try:
        network = load_network(name)
        if network.request is None:
            raise click.UsageError(f"{name} has no request; add source, receivers and rate to its graph")
        native = Evaluator(index_network(network, network.request))
        # Feasible chromosomes, so that neither side can stop at the first receiver that falls short.
        sample = [member.genes for member in pbi(Problem(native), np.random.default_rng(0), chromosomes)]
    except NcmError as error:
        raise click.UsageError(str(error)) from None
    baseline = NetworkxEvaluator(network, network.request)
    speeds = [[per_second(side.evaluate, sample, 0.5) for side in (native, baseline)] for _ in range(rounds)]
    ours, theirs = np.median(speeds, axis=0).tolist()
    if as_json:
        figures = {"kernel_per_second": ours, "networkx_per_second": theirs, "ratio": ours / theirs}
        click.echo(json.dumps({"network": network.name, **figures}))
    else:
        click.echo(f"{network.name}: native {ours:,.0f}/s, NetworkX {theirs:,.1f}/s")
        click.echo(f"The native evaluator is {math.floor(ours / theirs):,} times as fast.")


if __name__ == "__main__":
    main()

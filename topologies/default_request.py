"""Reads the default request from a file's graph attributes."""

import math
from collections.abc import Mapping
from dataclasses import replace

from topologies.amounts import as_float
from topologies.draft import BadValue
from topologies.errors import BadInput
from topologies.model import DEFAULT_UNIT_MBPS, Network, Request
from topologies.names import read_name
from topologies.requests import check_request, find_node
from topologies.wording import shown

NODE_FIELDS = ("source", "receivers", "forward_only")


def with_request(network: Network, graph: Mapping[str, object], names: Mapping[str, str]) -> Network:
    """Add the request in the graph's attributes, if any, to the network. `names` maps the file's ids to nodes."""
    fields = {key.strip().lower().removesuffix("_mbps"): value for key, value in graph.items()} | dict(graph)
    fields = {key: value for key, value in fields.items() if value is not None}
    if "receivers" not in fields:  # Without receivers, "source" may only say where the file came from.
        return network
    if "source" not in fields:
        raise BadInput("graph.source must name a node, since graph.receivers is given")

    def node(value: object, key: str) -> str:
        try:
            name = read_name(value)
        except BadValue as error:
            raise error.at(f"graph.{key}") from None
        return names.get(name) or find_node(network, name, f"graph.{key}")

    def nodes(key: str) -> list[str]:
        value = fields.get(key, [])
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        elif isinstance(value, str) and value not in names and value not in network.nodes:
            value = value.split(",")  # GraphML has no lists.
        return [node(each, key) for each in (value if isinstance(value, list | tuple) else [value])]

    rate, unit_mbps = _number(fields, "rate", 1), _number(fields, "unit", DEFAULT_UNIT_MBPS)
    if not rate.is_integer():
        raise BadInput(f"graph.rate must be an integer number of unit flows, not {rate:g}")
    source, receivers = node(fields["source"], "source"), tuple(nodes("receivers"))
    request = Request(source, receivers, int(rate), unit_mbps, frozenset(nodes("forward_only")))
    check_request(network, request)
    if "rate" in fields:
        return replace(network, request=request)
    if fields.keys() & {"unit", "forward_only"}:
        raise BadInput("graph.rate is missing; graph.unit and graph.forward_only need it")
    return replace(network, terminals=(source, receivers))


def _number(fields: Mapping[str, object], key: str, default: float) -> float:
    value = fields.get(key, default)
    try:
        number = float(value) if isinstance(value, str) else as_float(value)
    except (ValueError, BadValue):
        number = math.nan
    if not math.isfinite(number):
        raise BadInput(f"graph.{key} must be a number, not {shown(value)}")
    return number

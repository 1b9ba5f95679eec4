"""Opens networks for the planning page, and describes them to it."""

import re
import tempfile
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ncm_ryu.api.places import place_nodes
from ncm_ryu.api.plan_requests import PageRequest, Reading
from optimizer.export.planfile import SavedPlans, is_plan_file, read_any_plan_file
from optimizer.model.rates import best_rate
from topologies import BadInput, Network, load_network
from topologies.builtin import BUILT_IN
from topologies.catalog import COLLECTIONS, catalog_names
from topologies.model import DEFAULT_UNIT_MBPS
from topologies.requests import protection_fields
from topologies.wording import shown

MAX_UPLOAD_BYTES = 32 << 20
MAX_NODES = 2000
MAX_LINKS = 10_000
"""A browser takes too long to draw a network above either size."""
_NAME_CHARACTERS = 60
"""At up to four bytes each, these fit in the name of a file on any system."""


def check_size(network: Network) -> None:
    """Refuse a network that is too large for the page."""
    if len(network.nodes) > MAX_NODES or len(network.links) > MAX_LINKS:
        raise BadInput(
            f"{network.name} has {len(network.nodes):,} nodes and {len(network.links):,} one-way links, and the page "
            f"can draw {MAX_NODES:,} and {MAX_LINKS:,}; cut it down, or run ncm plan without --web"
        )


def example_names() -> list[str]:
    """The names of the networks that need no file."""
    return [*BUILT_IN, *(f"{collection}/{name}" for collection in COLLECTIONS for name in catalog_names(collection))]


def open_example(name: str, reading: Reading) -> tuple[Network, PageRequest]:
    """Load one of `example_names`. Any other name is refused, so that a request never names a file on the disk."""
    if name not in example_names():
        raise BadInput(f"there is no example network {shown(name)}")
    network = load_network(name, cost=reading.cost)
    return network, own_request(network)


def open_upload(name: str, content: bytes, reading: Reading) -> tuple[Network, PageRequest]:
    """Read a network file, or the network and the request of a plan file. The name's end may tell the format."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name)[-_NAME_CHARACTERS:].strip(". ") or "network"
    with tempfile.TemporaryDirectory(prefix="ncm-") as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        try:
            if is_plan_file(path):
                return _open_plan_file(path)
            network = load_network(str(path), **reading.model_dump())
        except BadInput as error:
            raise BadInput(str(error).replace(str(path), name)) from None
    return network, own_request(network)


def own_request(network: Network) -> PageRequest:
    """The request that the network brings. A rate that is the best is left open, so that it follows the edits."""
    if not (own := network.request):
        source, receivers = network.terminals or ("", ())
        return PageRequest(source=source, receivers=receivers)
    rate: int | None = own.rate
    with suppress(BadInput):
        rate = None if own.rate == best_rate(network, own) else own.rate
    return PageRequest(source=own.source, receivers=own.receivers, rate=rate)


def network_document(network: Network, request: PageRequest) -> dict[str, Any]:
    """Describe a network, where to draw its nodes, and the request to start with."""
    pairs = {(link.tail, link.head) for link in network.links}
    return {
        "name": network.name,
        "notes": network.notes,
        "nodes": network.nodes,
        "links": [asdict(link) for link in network.links],
        "layout": place_nodes(set(network.nodes), pairs, network.coordinates).model_dump(),
        "unit_mbps": network.request.unit_mbps if network.request else DEFAULT_UNIT_MBPS,
        "request": request.model_dump(),
    }


def _open_plan_file(path: Path) -> tuple[Network, PageRequest]:
    saved = read_any_plan_file(path)
    network = replace(saved.network, notes=("this is a plan file, so its request is searched again on its network",))
    if isinstance(saved, SavedPlans):
        asked = saved.request
        ends = PageRequest(source=asked.source, receivers=asked.receivers, **protection_fields(asked.protect))
        return network, ends.model_copy(update={"rate": asked.rate, "unit_mbps": asked.unit_mbps})
    demand = saved.demand
    return network, PageRequest(
        source=demand.source, receivers=demand.receivers, mbps=demand.mbps or "max", **protection_fields(demand.protect)
    )

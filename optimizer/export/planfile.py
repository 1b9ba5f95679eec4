"""The plan file: a front with its network and request, so that it can be replayed with nothing else.

Format 1 holds a request by rate, and format 2 a request in Mbit/s.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from optimizer.export.output import write_atomically
from optimizer.model.allocation import Allocation, Demand, Share, used_links
from optimizer.model.plan import Plan, check_paths, make_plan
from topologies import BadInput, LinkId, NcmError, Network, Request
from topologies.jsonfile import parse_json
from topologies.limits import MAX_FILE_BYTES
from topologies.names import clean
from topologies.nodelink import from_node_link, to_node_link
from topologies.requests import check_request, protection, protection_fields
from topologies.text import read_text

NEWEST_FORMAT = 2
_KIND = "ncm-plan"
_REMEDY = "write it again with ncm plan --save"


@dataclass(frozen=True, slots=True)
class SavedPlans:
    """The content of a plan file. `chosen` is an index into `plans`."""

    network: Network
    request: Request
    plans: tuple[Plan, ...]
    chosen: int


@dataclass(frozen=True, slots=True)
class SavedAllocation:
    """The content of a plan file for a request in Mbit/s."""

    network: Network
    demand: Demand
    allocation: Allocation


_Mbps = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class _RequestEntry(BaseModel):
    source: str
    receivers: tuple[str, ...]
    rate: int
    unit_mbps: float
    forward_only: frozenset[str]
    protect: int = 0
    protect_nodes: bool = False


class _PlanEntry(BaseModel):
    link_cost: float
    coding_links: int
    delay_ms: float
    paths: dict[str, list[list[tuple[str, str, int]]]]


class _Document(BaseModel):
    format: Annotated[int, Field(ge=1, le=1)]
    network: dict[str, Any]
    request: _RequestEntry
    chosen: Annotated[int, Field(ge=0)]
    plans: list[_PlanEntry]


class _DemandEntry(BaseModel):
    source: str
    receivers: tuple[str, ...]
    mbps: _Mbps | None
    forward_only: frozenset[str]
    protect: int
    protect_nodes: bool = False


class _ShareEntry(_PlanEntry):
    rate: Annotated[int, Field(ge=1)]
    unit_mbps: _Mbps


class _CopyEntry(BaseModel):
    fresh: tuple[str, str, int] = Field(alias="copy")
    link: tuple[str, str, int]


class _MbpsDocument(BaseModel):
    network: dict[str, Any]
    request: _DemandEntry
    mbps: _Mbps
    plain: bool
    shares: Annotated[list[_ShareEntry], Field(min_length=1)]
    copies: list[_CopyEntry]
    chosen: Annotated[int, Field(ge=0)] | None
    plans: list[_PlanEntry]


def write_plan_file(
    path: Path, network: Network, request: Request | Demand, front: Mapping[str, Any], algorithm: str, seed: int
) -> None:
    """Write a plan file. `front` is the result of `front_document`, or for a `Demand` of `allocation_document`."""
    write_atomically(path, plan_file_bytes(str(path), network, request, front, algorithm, seed))


def plan_file_bytes(
    name: str, network: Network, request: Request | Demand, front: Mapping[str, Any], algorithm: str, seed: int
) -> bytes:
    """The content that `write_plan_file` writes. `name` names the file in an error."""
    amount: dict[str, float | None]
    if isinstance(request, Demand):
        number, amount, keys = 2, {"mbps": request.mbps}, ["mbps", "plain", "links", "shares", "copies"]
    else:
        number, amount, keys = 1, {"rate": request.rate, "unit_mbps": request.unit_mbps}, []
    document = {
        "kind": _KIND,
        "format": number,
        "algorithm": algorithm,
        "seed": seed,
        "request": {
            "source": request.source,
            "receivers": request.receivers,
            **amount,
            "forward_only": sorted(request.forward_only),
            **protection_fields(request.protect),
        },
        **{key: front[key] for key in (*keys, "complete", "chosen", "plans")},
        "network": to_node_link(network),
    }
    lines = (f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in document.items())
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(content) > MAX_FILE_BYTES:
        raise NcmError(
            f"{name} would be larger than the {MAX_FILE_BYTES // 2**20} MiB that can be read back; "
            "keep the output of --json instead"
        )
    return content


def is_plan_file(path: str | Path) -> bool:
    """Whether this is a file marked as a plan file, even a damaged or newer one."""
    try:
        text = read_text(Path(path), None, notes=[])
    except (OSError, ValueError, BadInput):
        return False
    return bool(re.search(rf'"kind"\s*:\s*"{_KIND}"', text))


def read_plan_file(path: str | Path) -> SavedPlans:
    """Read a plan file as plans for a request by rate. Raises BadInput if it is damaged or has no such form."""
    saved = read_any_plan_file(path)
    if isinstance(saved, SavedPlans):
        return saved
    allocation, share = saved.allocation, saved.allocation.shares[0]
    plans = tuple(plan for plan in allocation.front if allocation.copies.keys().isdisjoint(used_links(plan)))
    if share.plan not in plans:
        raise BadInput(
            f"{path} has several shares or several units on a link, so its paths cannot be replayed by rate; "
            "name its network and ask in Mbit/s"
        )
    request = saved.demand.request(share.plan.rate, share.unit_mbps)
    return SavedPlans(saved.network, request, plans, plans.index(share.plan))


def read_any_plan_file(path: str | Path) -> SavedPlans | SavedAllocation:
    """Read a plan file. Raises BadInput unless every plan serves the request and has the objectives it states."""
    try:
        document = _parse(parse_json(_unicode_text(Path(path))))
        return _saved_plans(document) if isinstance(document, _Document) else _saved_allocation(document)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}; name a file written by ncm plan --save") from None
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _unicode_text(path: Path) -> str:
    guesses: list[str] = []
    text = read_text(path, None, guesses)
    if guesses:
        raise BadInput("the file is not Unicode text; save it as UTF-8")
    return text


def _parse(document: object) -> _Document | _MbpsDocument:
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise BadInput("this is not a plan file; write one with ncm plan --save")
    # A newer format may have any shape, so its number is looked at first.
    if isinstance(version := document.get("format"), int | float) and version > NEWEST_FORMAT:
        raise BadInput(f"plan format {version} is newer than format {NEWEST_FORMAT}; upgrade ncm-ryu to read it")
    try:
        return (_MbpsDocument if version == 2 else _Document).model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise BadInput(f"damaged at {'.'.join(map(str, first['loc']))}: {first['msg'].lower()}; {_REMEDY}") from None


@contextmanager
def _checking(place: str) -> Iterator[None]:
    """Name this place in the file in any error."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"damaged at {place}: {error}; {_REMEDY}") from None


def _request_fields(entry: _RequestEntry | _DemandEntry) -> dict[str, Any]:
    return entry.model_dump(exclude={"protect_nodes"}) | {"protect": protection(entry.protect, entry.protect_nodes)}


def _saved_plans(document: _Document) -> SavedPlans:
    network, request = _network(document.network), Request(**_request_fields(document.request))
    with _checking("request"):
        check_request(network, request)
    plans = _plans(network, request, document.plans, document.chosen)
    return SavedPlans(network, request, plans, document.chosen)


def _saved_allocation(document: _MbpsDocument) -> SavedAllocation:
    network, demand = _network(document.network), Demand(**_request_fields(document.request))
    with _checking("request"):
        check_request(network, demand.request(1, document.mbps))
    links = {link.id: link for link in network.links}
    copies = {LinkId(*entry.fresh): LinkId(*entry.link) for entry in document.copies}
    with _checking("copies"):
        for copy, link in copies.items():
            if copy in links or link not in links or copy[:2] != link[:2] or demand.protect:
                raise BadInput(f"{copy} cannot be a further unit on {link}")
    widened = replace(network, links=(*network.links, *(replace(links[copies[c]], key=c.key) for c in copies)))
    shares = []
    for number, entry in enumerate(document.shares):
        with _checking(f"shares.{number}"):
            shares.append(Share(_plan(widened, demand.request(entry.rate, entry.unit_mbps), entry), entry.unit_mbps))
    allocation = Allocation(tuple(shares), copies, document.mbps, document.plain, ())
    if len(shares) == 1:
        chosen, request = document.chosen or 0, demand.request(shares[0].plan.rate, shares[0].unit_mbps)
        allocation = replace(allocation, front=_plans(widened, request, document.plans, chosen)).choosing(chosen)
    with _checking("shares"):
        _check_room(network, allocation)
    return SavedAllocation(network, demand, allocation)


def _check_room(network: Network, allocation: Allocation) -> None:
    loads = allocation.loads_mbps()
    for link in network.links:
        if link.id in loads and not link.has_room(loads[link.id] * (1 - 1e-9)):
            raise BadInput(f"they put {loads[link.id]:.6g} Mbit/s on {link.id}, which has less free")
    if (total := sum(share.plan.rate * share.unit_mbps for share in allocation.shares)) < allocation.mbps:
        raise BadInput(f"they add up to {total:.6g} Mbit/s, and so cannot carry {allocation.mbps:.6g}")
    if allocation.plain and [(share.plan.rate, share.plan.protect) for share in allocation.shares] != [(1, 0)]:
        raise BadInput("they are called plain, but are not one tree")


def _network(entry: dict[str, Any]) -> Network:
    with _checking("network"):
        match entry:
            case {"graph": {"name": str(name)}, "directed": True}:
                return from_node_link(entry, clean(name))
        raise BadInput("it must be directed and have a graph.name")


def _plans(network: Network, request: Request, entries: list[_PlanEntry], chosen: int) -> tuple[Plan, ...]:
    plans = []
    for number, entry in enumerate(entries):
        with _checking(f"plans.{number}"):
            plans.append(_plan(network, request, entry))
    with _checking("chosen"):
        if chosen >= len(plans):
            raise BadInput(f"there is no plan {chosen}, as the file holds {len(plans)} and they count from 0")
    return tuple(plans)


def _plan(network: Network, request: Request, entry: _PlanEntry) -> Plan:
    paths = {receiver: [[LinkId(*link) for link in path] for path in own] for receiver, own in entry.paths.items()}
    check_paths(network, request, paths)
    plan = make_plan(network, {receiver: paths[receiver] for receiver in request.receivers}, request.protect)
    for objective in ("link_cost", "coding_links", "delay_ms"):
        stated, actual = getattr(entry, objective), getattr(plan, objective)
        if not math.isclose(stated, actual, rel_tol=1e-6, abs_tol=1e-6):
            raise BadInput(f"{objective} is {stated:.10g}, but the paths give {actual:.10g}")
    return plan

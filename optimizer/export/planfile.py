"""The plan file: a front with its network and request, so that it can be replayed with nothing else."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from optimizer.export.output import write_atomically
from optimizer.model.plan import Plan, check_paths, make_plan
from topologies import BadInput, LinkId, NcmError, Network, Request
from topologies.jsonfile import parse_json
from topologies.limits import MAX_FILE_BYTES
from topologies.names import clean
from topologies.nodelink import from_node_link, to_node_link
from topologies.requests import check_request
from topologies.text import read_text

FORMAT = 1
_KIND = "ncm-plan"
_REMEDY = "write it again with ncm plan --save"


@dataclass(frozen=True, slots=True)
class SavedPlans:
    """The content of a plan file. `chosen` is an index into `plans`."""

    network: Network
    request: Request
    plans: tuple[Plan, ...]
    chosen: int


class _RequestEntry(BaseModel):
    source: str
    receivers: tuple[str, ...]
    rate: int
    unit_mbps: float
    forward_only: frozenset[str]
    protect: int = 0


class _PlanEntry(BaseModel):
    link_cost: float
    coding_links: int
    delay_ms: float
    paths: dict[str, list[list[tuple[str, str, int]]]]


class _Document(BaseModel):
    format: Annotated[int, Field(ge=1, le=FORMAT)]
    network: dict[str, Any]
    request: _RequestEntry
    chosen: Annotated[int, Field(ge=0)]
    plans: list[_PlanEntry]


def write_plan_file(
    path: Path, network: Network, request: Request, front: Mapping[str, Any], algorithm: str, seed: int
) -> None:
    """Write a plan file. `front` is the result of `front_document`."""
    document = {
        "kind": _KIND,
        "format": FORMAT,
        "algorithm": algorithm,
        "seed": seed,
        "request": {
            "source": request.source,
            "receivers": request.receivers,
            "rate": request.rate,
            "unit_mbps": request.unit_mbps,
            "forward_only": sorted(request.forward_only),
            "protect": request.protect,
        },
        **{key: front[key] for key in ("complete", "chosen", "plans")},
        "network": to_node_link(network),
    }
    lines = (f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in document.items())
    content = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(content) > MAX_FILE_BYTES:
        raise NcmError(
            f"{path} would be larger than the {MAX_FILE_BYTES // 2**20} MiB that can be read back; "
            "keep the output of --json instead"
        )
    write_atomically(path, content)


def is_plan_file(path: str | Path) -> bool:
    """Whether this is a file marked as a plan file, even a damaged or newer one."""
    try:
        text = read_text(Path(path), None, notes=[])
    except (OSError, ValueError, BadInput):
        return False
    return bool(re.search(rf'"kind"\s*:\s*"{_KIND}"', text))


def read_plan_file(path: str | Path) -> SavedPlans:
    """Read a plan file. Raises BadInput unless every plan serves the request and has the objectives it states."""
    try:
        return _saved_plans(_parse(parse_json(_unicode_text(Path(path)))))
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


def _parse(document: object) -> _Document:
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise BadInput("this is not a plan file; write one with ncm plan --save")
    # A newer format may have any shape, so its number is looked at first.
    if isinstance(version := document.get("format"), int | float) and version > FORMAT:
        raise BadInput(f"plan format {version} is newer than format {FORMAT}; upgrade ncm-ryu to read it")
    try:
        return _Document.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise BadInput(f"damaged at {'.'.join(map(str, first['loc']))}: {first['msg'].lower()}; {_REMEDY}") from None


def _saved_plans(document: _Document) -> SavedPlans:
    place = "network"
    try:
        match document.network:
            case {"graph": {"name": str(name)}, "directed": True}:
                network = from_node_link(document.network, clean(name))
            case _:
                raise BadInput("it must be directed and have a graph.name")
        place = "request"
        request = Request(**dict(document.request))
        check_request(network, request)
        plans = []
        for number, entry in enumerate(document.plans):
            place = f"plans.{number}"
            plans.append(_plan(network, request, entry))
        place = "chosen"
        if document.chosen >= len(plans):
            raise BadInput(f"there is no plan {document.chosen}, as the file holds {len(plans)} and they count from 0")
    except BadInput as error:
        raise BadInput(f"damaged at {place}: {error}; {_REMEDY}") from None
    return SavedPlans(network, request, tuple(plans), document.chosen)


def _plan(network: Network, request: Request, entry: _PlanEntry) -> Plan:
    paths = {receiver: [[LinkId(*link) for link in path] for path in own] for receiver, own in entry.paths.items()}
    check_paths(network, request, paths)
    plan = make_plan(network, {receiver: paths[receiver] for receiver in request.receivers}, request.protect)
    for objective in ("link_cost", "coding_links", "delay_ms"):
        stated, actual = getattr(entry, objective), getattr(plan, objective)
        if not math.isclose(stated, actual, rel_tol=1e-6, abs_tol=1e-6):
            raise BadInput(f"{objective} is {stated:.10g}, but the paths give {actual:.10g}")
    return plan

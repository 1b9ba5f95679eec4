"""What the planning page may ask for. Everything is validated here, once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, StrictFloat, StrictInt

from ncm_ryu.controller.model.spec import BadField, Protect, ProtectNodes, Strict
from topologies import LinkId, Network
from topologies.limits import MAX_AMOUNT

_Amount = Annotated[StrictFloat, Field(ge=0, le=MAX_AMOUNT)]
_Positive = Annotated[StrictFloat, Field(gt=0, le=MAX_AMOUNT)]


class Reading(Strict):
    """How a file is read. The fields are the arguments of `load_network`."""

    directed: bool = False
    cost: str = "file"
    encoding: str | None = None
    decimal: str | None = None


class PageRequest(Strict):
    """The page's request form, whose ends may still be missing. With no `rate` or `mbps`, the rate is the best."""

    source: str = ""
    receivers: tuple[str, ...] = ()
    rate: Annotated[StrictInt, Field(ge=1)] | None = None
    unit_mbps: _Positive | None = None
    mbps: _Positive | Literal["max"] | None = None
    protect: Protect = 0
    protect_nodes: ProtectNodes = False
    weights: tuple[StrictFloat, StrictFloat, StrictFloat] = (1, 1, 1)


class LinkEdit(Strict):
    """Removes a one-way link, or gives it new values. A value that is left out stays as it was read."""

    link: tuple[str, str, StrictInt]
    removed: bool = False
    cost: _Amount | None = None
    delay_ms: _Amount | None = None
    capacity_mbps: _Amount | None = None
    load_mbps: _Amount | None = None


class EditedNetwork(Strict):
    """An opened network's id, and all the changes that the user has made to it."""

    network: str
    edits: tuple[LinkEdit, ...] = ()


class Question(PageRequest, EditedNetwork):
    """A request on an edited network."""


def with_edits(network: Network, edits: Iterable[LinkEdit]) -> Network:
    """Return a copy of the network with these changes."""
    links = {link.id: link for link in network.links}
    for edit in edits:
        if (link := LinkId(*edit.link)) not in links:
            raise BadField("edits", f"{network.name} has no link {link}")
        if edit.removed:
            del links[link]
        else:
            links[link] = replace(links[link], **edit.model_dump(exclude={"link", "removed"}, exclude_none=True))
    return replace(network, links=tuple(links.values()))

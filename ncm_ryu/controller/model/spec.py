"""What a user may ask for. Everything is validated here, once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from ncm_ryu.controller.model.addresses import canonical, is_ipv6, is_routable_group
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.relay.wire import MAX_RATE, MAX_RECOVERY_MS
from optimizer.model.plan import Paths, as_paths
from optimizer.search import ALGORITHMS, DEFAULT_ALGORITHM
from topologies import BadInput
from topologies.model import Protection
from topologies.names import clean
from topologies.nodelink import from_node_link
from topologies.requests import protection, protection_fields

MAX_RECEIVERS = 1000
MAX_SEARCH_S = 60.0
_MAX_NAMES = 10_000
_MAX_PATH_LINKS = 1000
_SHOWN_CHARACTERS = 250


class BadField(BadInput):
    """One field of a request is wrong."""

    def __init__(self, field: str, problem: str) -> None:
        field = field[:_SHOWN_CHARACTERS]
        field = field if field.isprintable() else ascii(field)[1:-1]
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field, self._problem = field, problem

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.field, self._problem)


def _name(text: str) -> str:
    """Refuse a name that could never match a node, since the names of a network's nodes are always clean."""
    if clean(text) != text:
        raise ValueError("must be printable text in Unicode's composed form, with no space at either end")
    return text


def _address(text: str) -> str:
    address = canonical(text)
    if address is None:
        raise ValueError("must be an IPv4 or IPv6 address")
    return address


def _group(text: str) -> str:
    address = canonical(text)
    if address is None or not is_routable_group(ip_address(address)):
        raise ValueError(
            "must be an IPv4 multicast address outside 224.0.0.0/24, such as 239.1.1.1, "
            "or an IPv6 one beyond link-local scope, such as ff15::1"
        )
    return address


def _algorithm(name: str) -> str:
    if name not in ALGORITHMS:
        raise ValueError(f"must be one of {', '.join(ALGORITHMS)}")
    return name


def _mbps(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('must be a number of Mbit/s from 0.01 to 1,000,000, or "max"') from None


def check_one_way_to_give_the_rate(fields: Mapping[str, object]) -> None:
    """`fields` are those that the user has written."""
    for other in ("rate", "unit_mbps", "paths") if fields.get("mbps") is not None else ():
        if fields.get(other) is not None:
            raise ValueError(f"give either mbps or {other}; with mbps, the planner chooses the units and the paths")


def _some_weight(weights: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(weights):
        raise ValueError("at least one weight must be above 0")
    return weights


Name = Annotated[StrictStr, Field(min_length=1, max_length=200), AfterValidator(_name)]
_AddressText = Annotated[StrictStr, Field(max_length=45, description="An IPv4 or IPv6 address.")]
Address = Annotated[_AddressText, AfterValidator(_address)]
Weight = Annotated[StrictFloat, Field(ge=0, le=1e9)]
Weights = Annotated[tuple[Weight, Weight, Weight], AfterValidator(_some_weight)]
Unit = Annotated[StrictFloat, Field(ge=0.1, le=100_000)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Receivers = Annotated[tuple[Name, ...], Field(max_length=MAX_RECEIVERS)]
Rate = Annotated[StrictInt, Field(ge=1, le=MAX_RATE)]
Protect = Annotated[StrictInt, Field(ge=0, le=1, description="With 1, the loss of any one link costs no datagram.")]
ProtectNodes = Annotated[
    StrictBool, Field(description="Also cover each switch and relay that the paths can avoid. It sets `protect` to 1.")
]
RecoveryMs = Annotated[
    StrictFloat, Field(ge=0, le=MAX_RECOVERY_MS, description="The delay that the stream may add to repair loss.")
]
Mbps = Annotated[
    Annotated[StrictFloat, Field(ge=0.01, le=1e6)] | Literal["max"],
    Field(description="The IP rate, in place of `rate` and `unit_mbps`; `max` for the most that all can get."),
    WrapValidator(_mbps),
]
_Algorithm = Annotated[StrictStr, Field(json_schema_extra={"enum": [*ALGORITHMS]}), AfterValidator(_algorithm)]
_Link = tuple[Name, Name, Annotated[StrictInt, Field(ge=0, lt=2**63)]]
_Path = Annotated[tuple[_Link, ...], Field(min_length=1, max_length=_MAX_PATH_LINKS)]
_Paths = dict[Name, Annotated[tuple[_Path, ...], Field(min_length=1, max_length=MAX_RATE + 1)]]


class _Stream(Strict):
    """Whose traffic goes to whom, and how much of it."""

    source: Name
    receivers: Receivers = ()
    igmp: StrictBool = False
    rate: Rate = 1
    protect: Protect = 0
    protect_nodes: ProtectNodes = False
    group: Annotated[_AddressText, AfterValidator(_group)] | None = None
    unit_mbps: Unit | None = None
    mbps: Mbps | None = None


class Method(Strict):
    """How a plan is searched for, chosen and carried out."""

    mode: Literal["ncm", "tm", "tm-multi"] = "ncm"
    weights: Weights = (1.0, 1.0, 1.0)
    algorithm: _Algorithm = DEFAULT_ALGORITHM
    tree: Literal["shortest-path", "steiner"] = "shortest-path"
    seed: Annotated[StrictInt, Field(ge=0, lt=2**32)] = 0
    time_limit_s: Annotated[StrictFloat, Field(gt=0, le=MAX_SEARCH_S)] = 20.0
    recovery_ms: RecoveryMs = 0.0

    @field_validator("recovery_ms")
    @classmethod
    def _only_relays_repair(cls, recovery_ms: float, info: ValidationInfo) -> float:
        if recovery_ms and info.data.get("mode") == "tm":
            raise ValueError("mode tm has no relays to repair loss; ask for mode ncm, which at rate 1 is a tree too")
        return recovery_ms


class SessionSpec(Method, _Stream):
    """What a multicast session is to do."""

    @property
    def wanted_mbps(self) -> float | None:
        return math.inf if self.mbps == "max" else self.mbps

    @property
    def protection(self) -> Protection:
        return protection(self.protect, self.protect_nodes)

    def as_tree(self) -> Self:
        """The same request, for one traditional tree at rate 1."""
        plain = {"mode": "tm", "rate": 1, "recovery_ms": 0.0, "mbps": None}
        return self.model_copy(update=plain | protection_fields(0))

    def method(self) -> Method:
        return Method.model_construct(**{name: getattr(self, name) for name in Method.model_fields})

    @model_validator(mode="before")
    @classmethod
    def _nodes_include_links(cls, fields: object) -> object:
        if not isinstance(fields, dict) or fields.get("protect_nodes") is not True:
            return fields
        if fields.get("protect") == 0:
            raise ValueError("protect_nodes includes the links, so protect cannot be 0; leave it out")
        return {"protect": 1} | fields

    @model_validator(mode="after")
    def _someone_receives(self) -> Self:
        if not (self.receivers or self.igmp):
            raise ValueError("name some receivers, or set igmp to true")
        return self

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        addresses = [
            address for text in (self.source, self.group or "", *self.receivers) if (address := canonical(text))
        ]
        for address in addresses:
            if is_ipv6(address) != is_ipv6(addresses[0]):
                raise ValueError(f"{addresses[0]} and {address} must both be IPv4 addresses, or both IPv6")
        return self

    @model_validator(mode="after")
    def _only_coding_protects(self) -> Self:
        if self.protect and self.mode != "ncm":
            raise ValueError(f"protect needs mode ncm, not {self.mode}")
        return self


@dataclass(frozen=True)
class GroupPolicy:
    """How automatic sessions to some groups are planned. `spec` lacks only its source and its group."""

    groups: IPv4Network | IPv6Network
    source: str | None
    spec: SessionSpec


class _WithPaths(Strict):
    paths: Annotated[_Paths, Field(max_length=MAX_RECEIVERS)] | None = None

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        check_one_way_to_give_the_rate({name: getattr(self, name) for name in self.model_fields_set})
        return self

    def given(self) -> Paths | None:
        return None if self.paths is None else as_paths(self.paths)


class SessionRequest(_WithPaths, SessionSpec):
    """The body of `POST /sessions`."""

    def spec(self) -> SessionSpec:
        return SessionSpec(**self.model_dump(exclude={"paths"}))


class SessionChange(_WithPaths):
    """The body of `PATCH /sessions/ID`."""

    receivers: Receivers | None = None
    rate: Rate | None = None
    mbps: Mbps | None = None
    protect: Protect | None = None
    protect_nodes: ProtectNodes | None = None
    weights: Weights | None = None
    recovery_ms: RecoveryMs | None = None

    def applied_to(self, spec: SessionSpec) -> SessionSpec:
        """A new `rate` takes the place of `mbps`, and a new `mbps` that of `rate` and `unit_mbps`."""
        replaced: dict[str, object] = (
            {"mbps": None} if self.rate else {"rate": 1, "unit_mbps": None} if self.mbps else {}
        )
        replaced |= {"protect": 1} if self.protect_nodes else {"protect_nodes": False} if self.protect == 0 else {}
        changed = parse(
            SessionSpec, spec.model_dump() | replaced | self.model_dump(exclude={"paths"}, exclude_none=True)
        )
        if changed.mbps and self.paths is not None:
            raise BadField("paths", "with mbps, the planner chooses the paths; steer it by weights")
        return changed


class DescriptionSpec(Strict):
    """The body of `PUT /network`."""

    network: dict[str, Any] | None = None
    switches: dict[Name, Annotated[StrictInt, Field(ge=0, lt=2**64)]] = Field({}, max_length=_MAX_NAMES)
    hosts: dict[Name, Address] = Field({}, max_length=_MAX_NAMES)

    @model_validator(mode="after")
    def _one_name_each(self) -> Self:
        for kind, names in (("switches", self.switches), ("hosts", self.hosts)):
            if len(set(names.values())) < len(names):
                raise ValueError(f"two names in {kind} stand for the same one")
        for name in self.switches.keys() & self.hosts.keys():
            raise ValueError(f"{name!r} names both a switch and a host")
        for name, address in self.hosts.items():
            if canonical(name) not in (None, address):
                raise ValueError(f"host {address} cannot go by {name}, which is another address")
        return self

    def config(self) -> TopologyConfig:
        if self.network is None:
            return TopologyConfig(switches=self.switches, hosts=self.hosts)
        return TopologyConfig(from_node_link(self.network, "network"), self.switches, self.hosts)


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], document: object) -> Model:
    """Validate a JSON value, and raise BadField for the first field that is wrong."""
    if not isinstance(document, dict):
        raise BadField("", "the body must be a JSON object")
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = error.errors(include_url=False, include_context=False, include_input=False)
        first = next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            problem = f"unknown field; the fields are {', '.join(model.model_fields)}"
        raise BadField(".".join(map(str, first["loc"])), problem) from None

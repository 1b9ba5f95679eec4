"""The controller's sections of the file that `--config-file` names."""

import configparser
import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, ip_network
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ncm_ryu.controller.model.addresses import canonical, is_host_address, is_ipv6, is_routable_group
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.spec import (
    DescriptionSpec,
    GroupPolicy,
    Model,
    SessionSpec,
    Strict,
    check_one_way_to_give_the_rate,
    parse,
)
from ncm_ryu.controller.model.view import TopologyConfig
from topologies import BadInput, load_network


def _own_address(text: str) -> str:
    if not is_host_address(IPv4Address(text)):
        raise ValueError("must be an IPv4 address that a host could have")
    return text


class _Main(Strict):
    network: str | None = None
    key_file: str | None = None
    state_file: str | None = None
    token_file: str | None = None
    unit_mbps: Annotated[float, Field(ge=0.1, le=100_000)] = Settings.unit_mbps
    unicast: bool = Settings.unicast
    igmp_query_s: Annotated[float, Field(ge=1, le=3600)] = Settings.igmp_query_s
    frame_format: Annotated[int, Field(ge=1, le=2)] = Settings.frame_format
    broadcast: bool | None = None
    ipv6: bool | None = None
    auto: bool | None = None
    police: bool = Settings.police
    fast_failover: bool = Settings.fast_failover
    auto_idle_s: Annotated[float, Field(ge=5, le=86_400)] = Settings.auto_idle_s
    address: Annotated[str, AfterValidator(_own_address)] = Settings.address


class _Parser(configparser.ConfigParser):
    def __init__(self) -> None:
        # [DEFAULT] holds the framework's options, which must not leak into our sections.
        super().__init__(interpolation=None, default_section="", delimiters=("=",), inline_comment_prefixes="#")

    def optionxform(self, optionstr: str) -> str:
        return optionstr


def read_settings(files: Sequence[str]) -> Settings:
    """Later files override earlier ones. A relative path in them starts at the last file's folder."""
    parser = _Parser()
    for file in files:
        try:
            parser.read_string(Path(file).read_text("utf-8-sig"), file)
        except configparser.Error as error:
            raise BadInput(" ".join(str(error).split())) from None
        except (OSError, UnicodeError) as error:
            raise BadInput(f"cannot read {file} as UTF-8 text: {error}") from None
    sections = {name: dict(parser[name]) for name in parser.sections()}
    where = ", ".join(files)
    folder = Path(files[-1]).parent if files else Path()
    main = _section(_Main, sections.get("ncm", {}), f"{where}: [ncm]")
    switches = {name: _dpid(text, f"{where}: [switches] {name}") for name, text in sections.get("switches", {}).items()}
    names = _section(DescriptionSpec, {"switches": switches, "hosts": sections.get("hosts", {})}, f"{where}:")
    config = names.config()
    if main.network:
        file_there = folder / main.network
        network = load_network(str(file_there) if file_there.exists() else main.network)
        config = replace(config, network=network)
    groups = [
        _group(title.split()[1], values, config, f"{where}: [{title}]")
        for title, values in sections.items()
        if len(title.split()) > 1 and title.split()[0] == "group"
    ]
    # Without unicast, another application forwards the LAN's traffic.
    values: dict[str, Any] = dict.fromkeys(("broadcast", "ipv6", "auto"), main.unicast)
    values |= main.model_dump(exclude={"network"}, exclude_none=True)
    paths = {name: folder / Path(text).expanduser() for name, text in values.items() if name.endswith("_file")}
    declared = tuple(each for each in groups if isinstance(each, SessionSpec))
    policies = tuple(each for each in groups if isinstance(each, GroupPolicy))
    values.update(paths)
    settings = Settings(config, declared, policies, **values)
    if policies and not settings.auto:
        raise BadInput(f"{where}: a [group] with a prefix or with no source needs auto = true in [ncm]")
    if not settings.ipv6 and any(is_ipv6(spec.source) for spec in declared):
        raise BadInput(f"{where}: a [group] with IPv6 addresses needs ipv6 = true in [ncm]")
    if settings.frame_format == 1 and any(spec.recovery_ms for spec in (*declared, *(each.spec for each in policies))):
        raise BadInput(f"{where}: a [group] with recovery_ms needs frame_format = 2 in [ncm]")
    return settings


def _group(title: str, values: Mapping[str, str], config: TopologyConfig, where: str) -> SessionSpec | GroupPolicy:
    """Read a section with the fields of `POST /sessions`. Members join by IGMP unless that is turned off.

    With one group and a source it declares a multicast session. Otherwise it is a policy for automatic ones.
    """

    def host(name: str) -> str:
        address = config.hosts.get(name) or canonical(name)
        if address is None:
            raise BadInput(f"{where} {name!r} is neither an IPv4 address nor a name in [hosts], nor an IPv6 address")
        return address

    fields: dict[str, object] = {"group": title, "igmp": True}
    for name, text in values.items():
        parts = [part.strip() for part in text.split(",") if part.strip()]
        if name == "source":
            fields[name] = host(text)
        elif name == "receivers":
            fields[name] = [host(part) for part in parts]
        else:
            fields[name] = [_scalar(part) for part in parts] if name == "weights" else _scalar(text)
    try:
        check_one_way_to_give_the_rate(fields)
    except ValueError as error:
        raise BadInput(f"{where} {error}") from None
    if "/" in title or "source" not in fields:
        return _policy(title, fields, where)
    spec = _section(SessionSpec, fields, where)
    if spec.source in spec.receivers:
        raise BadInput(f"{where} the source cannot be a receiver")
    return spec


def _policy(prefix: str, fields: Mapping[str, object], where: str) -> GroupPolicy:
    try:
        groups = ip_network(prefix)
    except ValueError as error:
        raise BadInput(f"{where} {error}; write a group or a prefix, such as 239.1.0.0/16 or ff15::/16") from None
    if not (groups.is_multicast and is_routable_group(groups[-1])):
        raise BadInput(f"{where} {prefix} is not a multicast prefix beyond link-local scope, such as 239.1.0.0/16")
    if "receivers" in fields or not fields["igmp"]:
        raise BadInput(f"{where} automatic sessions serve those who join; for receivers, give one group and its source")
    spec = _section(SessionSpec, {"source": "any", **fields, "group": str(groups[-1])}, where)
    return GroupPolicy(groups, spec.source if "source" in fields else None, spec)


def _scalar(text: str) -> object:
    for convert in (int, float):
        with contextlib.suppress(ValueError):
            return convert(text)
    return configparser.ConfigParser.BOOLEAN_STATES.get(text.lower(), text)


def _section(model: type[Model], values: Mapping[str, object], where: str) -> Model:
    try:
        return parse(model, values)
    except BadInput as error:
        raise BadInput(f"{where} {error}") from None


def _dpid(text: str, where: str) -> int:
    """Sixteen digits are hexadecimal, as Open vSwitch prints them; so is anything after 0x."""
    digits = text.replace(":", "")
    try:
        return int(digits, 16 if len(digits) == 16 else 0)
    except ValueError:
        raise BadInput(f"{where}: {text!r} is no datapath id; write 10, 0xa or 000000000000000a") from None

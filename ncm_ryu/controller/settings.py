"""The controller's sections of the file that `--config-file` names."""

import configparser
import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated

from pydantic import Field

from ncm_ryu.controller.model.spec import DescriptionSpec, Model, SessionSpec, Strict, parse
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.relay.control.keys import default_key_file, state_directory
from topologies import BadInput, load_network
from topologies.model import DEFAULT_UNIT_MBPS


def default_state_file() -> Path:
    return state_directory() / "state.db"


@dataclass(frozen=True)
class Settings:
    config: TopologyConfig = field(default_factory=TopologyConfig)
    groups: tuple[SessionSpec, ...] = ()
    key_file: Path = field(default_factory=default_key_file)
    state_file: Path = field(default_factory=default_state_file)
    token_file: Path | None = None
    unit_mbps: float = DEFAULT_UNIT_MBPS
    unicast: bool = True
    igmp_query_s: float = 30.0


class _Main(Strict):
    network: str | None = None
    key_file: str | None = None
    state_file: str | None = None
    token_file: str | None = None
    unit_mbps: Annotated[float, Field(ge=0.1, le=100_000)] = Settings.unit_mbps
    unicast: bool = Settings.unicast
    igmp_query_s: Annotated[float, Field(ge=1, le=3600)] = Settings.igmp_query_s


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
    groups = tuple(
        _group(title.split()[1], values, config, f"{where}: [{title}]")
        for title, values in sections.items()
        if len(title.split()) > 1 and title.split()[0] == "group"
    )
    values = main.model_dump(exclude={"network"}, exclude_none=True)
    paths = {name: folder / Path(text).expanduser() for name, text in values.items() if name.endswith("_file")}
    values.update(paths)
    return Settings(config, groups, **values)


def _group(address: str, values: Mapping[str, str], config: TopologyConfig, where: str) -> SessionSpec:
    """The fields of `POST /sessions`, with hosts by address. Members join by IGMP unless that is turned off."""

    def host(name: str) -> str:
        try:
            return config.hosts.get(name) or str(IPv4Address(name))
        except ValueError:
            raise BadInput(f"{where} {name!r} is neither an IPv4 address nor a name in [hosts]") from None

    fields: dict[str, object] = {"group": address, "igmp": True}
    for name, text in values.items():
        parts = [part.strip() for part in text.split(",") if part.strip()]
        if name == "source":
            fields[name] = host(text)
        elif name == "receivers":
            fields[name] = [host(part) for part in parts]
        else:
            fields[name] = [_scalar(part) for part in parts] if name == "weights" else _scalar(text)
    spec = _section(SessionSpec, fields, where)
    if spec.source in spec.receivers:
        raise BadInput(f"{where} the source cannot be a receiver")
    return spec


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

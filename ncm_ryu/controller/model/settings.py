"""The controller's settings, as `ncm_ryu.controller.settings` reads them from the configuration file."""

from dataclasses import dataclass, field
from pathlib import Path

from ncm_ryu.controller.model.spec import GroupPolicy, SessionSpec
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.relay.control.keys import default_key_file, state_directory
from topologies.model import DEFAULT_UNIT_MBPS


def default_state_file() -> Path:
    return state_directory() / "state.db"


@dataclass(frozen=True)
class Settings:
    config: TopologyConfig = field(default_factory=TopologyConfig)
    groups: tuple[SessionSpec, ...] = ()
    policies: tuple[GroupPolicy, ...] = ()
    key_file: Path = field(default_factory=default_key_file)
    state_file: Path = field(default_factory=default_state_file)
    token_file: Path | None = None
    unit_mbps: float = DEFAULT_UNIT_MBPS
    unicast: bool = True
    broadcast: bool = True
    ipv6: bool = True
    auto: bool = True
    police: bool = True
    """Whether a meter holds each requested tree to its reservation."""
    fast_failover: bool = True
    """Whether switches get a detour for each link of a stream, which they take by themselves when the link fails."""
    auto_idle_s: float = 30.0
    igmp_query_s: float = 30.0
    frame_format: int = 2
    """The newest format of coded frames that is used."""
    address: str = "169.254.0.1"
    """The source of the controller's ARP requests and IGMP queries. RFC 3927 keeps hosts from choosing the default."""

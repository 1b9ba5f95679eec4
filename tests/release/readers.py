"""The private readers of the formats that have no public one. When a reader moves, only this file changes."""

from ncm_ryu.controller.settings import read_settings
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, digest, sign
from optimizer.export.planfile import read_plan_file

__all__ = ["BadFrame", "digest", "read_configuration", "read_control_frame", "read_plan_file", "write_control_frames"]


def read_configuration(*files):
    """The configuration under the names of the manual."""
    settings = read_settings([str(file) for file in files])
    names = ("unit_mbps", "key_file", "state_file", "token_file", "unicast", "igmp_query_s")
    return {name: getattr(settings, name) for name in names} | {
        "network": settings.config.network,
        "switches": dict(settings.config.switches),
        "hosts": dict(settings.config.hosts),
        "groups": [group.model_dump(mode="json") for group in settings.groups],
    }


def read_control_frame(frame, key):
    """The hello or configuration message that fits one frame."""
    return Reassembler(key).feed(frame)


def write_control_frames(message, key):
    return sign(message, key)

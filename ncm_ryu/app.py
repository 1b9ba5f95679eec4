"""The Ryu application: `ryu-manager ncm_ryu.app`. It only translates events for the controller."""

import threading
import time
from contextlib import nullcontext
from typing import Any

from ncm_ryu.controller.model.channel import COOKIE_MARK, COOKIE_MASK
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.settings import read_settings
from ncm_ryu.openflow import under_ryu
from ncm_ryu.openflow.connection import OpenFlowChannel, port_state
from ncm_ryu.openflow.framework import (
    DEAD_DISPATCHER,
    IS_RYU,
    MAIN_DISPATCHER,
    App,
    app_manager,
    ofp,
    ofp_event,
    set_ev_cls,
)
from ncm_ryu.runtime import Runtime

_WATCH_S = 0.03
_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPPortStatsReply,
]


class NcmApp(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        start = under_ryu.starting() if IS_RYU else nullcontext((self.CONF.wsapi_host, self.CONF.wsapi_port))
        with start as (host, port):
            self._runtime = Runtime(read_settings(self.CONF.config_file), host, port)
        self._controller, self._tell = self._runtime.controller, self._runtime.tell
        self._channels: dict[Any, OpenFlowChannel] = {}

    def start(self) -> None:
        super().start()
        others = app_manager.SERVICE_BRICKS.keys() - {self.name, ofp_event.NAME}
        self._runtime.start(alone=not others)
        threading.Thread(target=self._watch_sockets, name="sockets", daemon=True).start()

    def close(self) -> None:
        self._runtime.close()

    def _watch_sockets(self) -> None:
        """os-ken reports a closed connection only once a write to it fails, so make one fail."""
        while True:
            time.sleep(_WATCH_S)
            for datapath in list(self._channels):
                if datapath.socket.fileno() < 0:
                    datapath.send(b"\0")

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == MAIN_DISPATCHER:
            channel = self._channels[datapath] = OpenFlowChannel(datapath)
            ports = {number: port_state(port) for number, port in list(datapath.ports.items())}
            bridge = ports[ofp.OFPP_LOCAL].name if ofp.OFPP_LOCAL in ports else f"{datapath.id:016x}"
            self._tell(self._controller.switch_up, datapath.id, bridge, list(ports.values()), channel)
        elif datapath in self._channels:
            channel = self._channels.pop(datapath)
            self._tell(channel.closed)
            self._tell(self._controller.switch_down, datapath.id, channel)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_status(self, event: Any) -> None:
        message = event.msg
        state = port_state(message.desc, present=message.reason != ofp.OFPPR_DELETE)
        self._tell(self._controller.port_changed, message.datapath.id, state)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        message = event.msg
        port = Port(message.datapath.id, message.match["in_port"])
        self._tell(self._controller.packet_in, port, bytes(message.data), message.cookie & COOKIE_MASK == COOKIE_MARK)

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def _flow_removed(self, event: Any) -> None:
        self._tell(self._controller.flow_removed, event.msg.datapath.id, event.msg.cookie)

    @set_ev_cls(_REPLIES, MAIN_DISPATCHER)
    def _reply(self, event: Any) -> None:
        if channel := self._channels.get(event.msg.datapath):
            self._tell(channel.replied, event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _error(self, event: Any) -> None:
        if channel := self._channels.get(event.msg.datapath):
            self._tell(channel.refused, event.msg)

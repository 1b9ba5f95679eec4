"""The Ryu application: `ryu-manager ncm_ryu.app`. It only translates events for the controller."""

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from ncm_ryu.controller.model.channel import COOKIE_MARK, COOKIE_MASK
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.settings import read_settings
from ncm_ryu.openflow import under_ryu
from ncm_ryu.openflow.arbiter import Arbiter, Claim
from ncm_ryu.openflow.connection import OpenFlowChannel, ask_for_events, port_state
from ncm_ryu.openflow.framework import (
    CONFIG_DISPATCHER,
    DEAD_DISPATCHER,
    HANDSHAKE_DISPATCHER,
    IS_RYU,
    MAIN_DISPATCHER,
    App,
    app_manager,
    ofp,
    ofp_event,
    set_ev_cls,
)
from ncm_ryu.openflow.versions import VersionCheck
from ncm_ryu.runtime import Runtime

_WATCH_S = 0.03
_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPEchoReply,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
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
        self._arbiter = Arbiter(self._controller.switch_up, self._controller.switch_down, self._controller.port_changed)
        self._versions = VersionCheck()
        self._claims: dict[Any, Claim] = {}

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
            for datapath in list(self._claims):
                if datapath.socket.fileno() < 0:
                    datapath.send(b"\0")

    def _pass_on(self, datapath: Any, handler: Callable[..., object], *args: object) -> None:
        if claim := self._claims.get(datapath):
            self._tell(self._arbiter.if_active, claim, handler, *args)

    @set_ev_cls(ofp_event.EventOFPHello, HANDSHAKE_DISPATCHER)
    def _hello(self, event: Any) -> None:
        self._versions.hello(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, CONFIG_DISPATCHER)
    def _early_error(self, event: Any) -> None:
        self._versions.error(event.msg)

    @set_ev_cls(ofp_event.EventOFPStateChange, [CONFIG_DISPATCHER, MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == CONFIG_DISPATCHER:
            ask_for_events(datapath)
        elif event.state == MAIN_DISPATCHER:
            ports = {number: port_state(port) for number, port in list(datapath.ports.items())}
            bridge = ports[ofp.OFPP_LOCAL].name if ofp.OFPP_LOCAL in ports else f"{datapath.id:016x}"
            claim = Claim(datapath.id, bridge, datapath.address[0], ports, OpenFlowChannel(datapath))
            self._claims[datapath] = claim
            self._tell(self._arbiter.connected, claim)
        elif datapath in self._claims:
            self._tell(self._arbiter.disconnected, self._claims.pop(datapath))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_status(self, event: Any) -> None:
        message = event.msg
        if claim := self._claims.get(message.datapath):
            state = port_state(message.desc, present=message.reason != ofp.OFPPR_DELETE)
            self._tell(self._arbiter.port_changed, claim, state)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        message = event.msg
        port = Port(message.datapath.id, message.match["in_port"])
        ours = message.cookie & COOKIE_MASK == COOKIE_MARK
        self._pass_on(message.datapath, self._controller.packet_in, port, bytes(message.data), ours)

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def _flow_removed(self, event: Any) -> None:
        self._pass_on(event.msg.datapath, self._controller.flow_removed, event.msg.datapath.id, event.msg.cookie)

    @set_ev_cls(_REPLIES, MAIN_DISPATCHER)
    def _reply(self, event: Any) -> None:
        if claim := self._claims.get(event.msg.datapath):
            self._tell(claim.channel.replied, event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _error(self, event: Any) -> None:
        if claim := self._claims.get(event.msg.datapath):
            self._tell(claim.channel.refused, event.msg)

"""An application that, at every ping, raises an exception in its own handler and causes two in ncm-ryu."""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub


class Faulty(app_manager.RyuApp):
    pings = 0

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, ev):
        if ev.msg.cookie == 7:
            self.pings += 1
            hub.Event().wait(timeout=0.01)
            self.send_event("NcmApp", ofp_event.EventOFPPacketIn(None), MAIN_DISPATCHER)
            app_manager.lookup_service_brick("NcmApp")._tell(int, f"on the loop {self.pings}")
            raise RuntimeError(f"their fault {self.pings}")

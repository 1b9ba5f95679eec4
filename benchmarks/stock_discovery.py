"""An application for `controller.py` that logs what os-ken's own discovery finds, in our controller's format."""

from typing import Any

from os_ken.topology import event

from ncm_ryu.openflow.framework import App, ofp, set_ev_cls


class StockDiscovery(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    @set_ev_cls(event.EventSwitchEnter)
    def _switch(self, found: Any) -> None:
        self.logger.info("switch %s connected", found.switch.dp.id)

    @set_ev_cls(event.EventLinkAdd)
    def _link(self, found: Any) -> None:
        self.logger.info("link %s:%s is up", found.link.src.dpid, found.link.src.port_no)

"""`NcmNet`, the Mininet network for researchers' own experiments."""

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from mininet.log import warn
from mininet.node import Controller, Node, RemoteController
from mininet.topo import Topo

from emulation.system.processes import wait_for
from emulation.testbed.link_options import KEYWORDS
from emulation.testbed.links import Interruption
from emulation.testbed.lookup import HostFinder, links_between
from emulation.testbed.net_input import check_topo, own_layout, read_network
from emulation.testbed.nodes import label, narrow_access
from emulation.testbed.populating import populate
from emulation.testbed.remote import OPENFLOW_PORT, ControllerNode, Remote, find_key_file
from emulation.testbed.running import RunningMininet
from emulation.testbed.services import Services, check_machine
from emulation.testbed.streams import Stream, usual_mbps
from emulation.testbed.traffic import PAYLOAD_BYTES
from ncm_ryu.client import Client
from topologies import BadInput, NcmError, Network
from topologies.requests import find_node


class NcmNet(RunningMininet):
    """A `Mininet` with its own Open vSwitch daemons, controller and relays. docs/experiments.md describes it.

    `topo` is a Mininet `Topo`, or anything that `ncm plan` reads. Other keywords are those of `Mininet`.
    """

    def __init__(
        self,
        topo: Topo | Network | str | os.PathLike[str] | None = None,
        *,
        network: Network | str | os.PathLike[str] | None = None,
        hosts: Iterable[str] | None = None,
        scale: float = 1.0,
        relays: bool = True,
        controller: Any = None,
        key_file: str | os.PathLike[str] | None = None,
        unit_mbps: float | None = None,
        settings: str = "",
        apps: Sequence[object] = (),
        seed: int = 0,
        heavy: bool = False,
        build: bool = True,
        **params: Any,
    ) -> None:
        if topo is not None and network is not None:
            raise BadInput("give either topo or network")
        if not isinstance(topo, Topo):
            topo, network = None, network if topo is None else topo
        if topo is not None:
            check_topo(topo)
        self._network = read_network(network)
        layout = own_layout(self._network, hosts, scale, relays=relays)
        check_machine()
        self._remote: Remote | None = Remote(controller) if isinstance(controller, str) else None
        self._key_file, self._finder = key_file, HostFinder(self)
        self._sessions: dict[object, list[str | Node]] = {}
        """For each session that `multicast` created, its receivers as the caller named them."""
        settings = settings if unit_mbps is None else f"unit_mbps = {float(unit_mbps)}\n{settings}"
        super().__init__(Services(settings, heavy=heavy, apps=apps, seed=seed), topo=topo, relays=relays, **params)
        with self._stopping_on_failure():
            if controller is not None and not isinstance(controller, str):
                self.addController("c0", controller)
            if layout:
                populate(self, layout)
            if build and (topo is not None or layout):
                self.build()

    @property
    def api(self) -> Client:
        """A client of the controller's HTTP API."""
        return self._services.api

    @property
    def datapath(self) -> str:
        """The datapath of the switches: "kernel", or "user" where the kernel has none."""
        return self._opened().datapath

    def start(self) -> None:
        """Start whatever is not running, and return once the controller has found all of it."""
        with contextlib.nullcontext() if self._is_controlled else self._stopping_on_failure():
            super().start()

    def stop(self) -> None:
        """Remove everything that the network started, and its sessions from a controller that it did not start."""
        try:
            while self._remote and self._sessions:
                with contextlib.suppress(NcmError):
                    self.api.call("DELETE", f"/sessions/{self._sessions.popitem()[0]}")
        finally:
            super().stop()

    def addController(self, name: Any = "c0", controller: Any = None, **params: Any) -> Any:
        """With a `RemoteController`, use that running controller. Any other class stands for the network's own."""
        if isinstance(name, Controller):
            name, controller = name.name, name
        if callable(controller) and not isinstance(getattr(controller, "func", controller), type):
            with self._opened().sandbox.outside():  # A function that makes the controller, as Mininet allows.
                controller = controller(name, **params)
        if isinstance(controller, Controller):
            self._opened().stack.callback(controller.terminate)
            name, controller, params = controller.name, type(controller), {"ip": controller.ip, "port": controller.port}
        params = getattr(controller, "keywords", {}) | params
        if controller and issubclass(getattr(controller, "func", controller), RemoteController):
            if self._is_controlled:
                raise BadInput("this network already has a controller; give NcmNet the other one as controller=")
            ip, _, port = str(params.get("ip", "127.0.0.1")).partition(":")
            remote = Remote.at(ip, int(port) if port else params.get("port"))
            self._remote = replace(remote, url=self._remote.url) if self._remote else remote
        self._check_new(name, is_switch=False)
        with self._opened().sandbox.inside():
            return self._own(super().addController(name, ControllerNode, port=OPENFLOW_PORT))

    def __getitem__(self, name: str) -> Any:
        """Return the node that Mininet knows by this name, or else the host at the network's node of this name."""
        if name in self.nameToNode or self._network is None:
            return self.nameToNode[name]
        try:
            return self._finder.node(name)
        except BadInput as error:
            raise KeyError(str(error)) from None

    def getNodeByName(self, *names: str) -> Any:
        return self[names[0]] if len(names) == 1 else [self[name] for name in names]

    def node(self, name: str | Node) -> Any:
        """Return a switch or host by the controller's name for it, or by Mininet's."""
        if self._network and isinstance(name, str):
            with contextlib.suppress(BadInput):
                name = find_node(self._network, name, "node")
        return super().node(name)

    def inside(self, name: str | Node) -> contextlib.AbstractContextManager[None]:
        """Enter a host's network namespace for a `with` block, so that new sockets belong to the host."""
        return self._finder.inside(name)

    def multicast(self, source: str | Node, receivers: Iterable[str | Node] | str = (), **fields: Any) -> Any:
        """Create a multicast session with these fields of `POST /sessions`, and return the controller's answer."""
        names = [receivers] if isinstance(receivers, str | Node) else list(receivers)
        ends = [self._finder.node(name) for name in (source, *names)]
        self.start()
        body = {"source": label(ends[0]), "receivers": [label(host) for host in ends[1:]]}
        session = self.api.call("POST", "/sessions", body | fields)
        self._sessions[session["id"]] = names
        for warning in (*session["warnings"], *narrow_access(ends, session["served_mbps"])):
            warn(f"warning: {warning}\n")
        return session

    def stream(
        self,
        session: Any,
        *,
        mbps: float | None = None,
        seconds: float = 600.0,
        size: int = PAYLOAD_BYTES,
        receivers: Iterable[str | Node] | None = None,
    ) -> Stream:
        """Return a test stream through this session, to use in a `with` block. It fills 80% of the rate by default."""
        receivers = receivers or self._sessions.get(session["id"]) or session["receivers"]
        names = [label(each) if isinstance(each, Node) else each for each in receivers]
        if not names:
            raise BadInput("this session names no receivers; give the hosts that should join as receivers=")
        mbps = usual_mbps(session, size) if mbps is None else mbps
        delays_ms = sorted(max(each.options.delay_ms for each in link.interfaces) for link in self.links)
        on_the_way_ms = sum(delays_ms[-len(self.switches) - 1 :])  # No path has more links than that.
        shape = {"mbps": mbps, "seconds": seconds, "held_ms": session["recovery_ms"] + on_the_way_ms}
        stream = Stream(self._finder, session["source"], names, session["group"], size=size, **shape)
        if session["igmp"]:
            stream.join()
            members = {label(self._finder.node(name)) for name in names}
            wait_for(lambda: self._serves(session, members), "the receivers' joins")
        return stream

    def measure(self, session: Any, *, seconds: float = 3.0, **options: Any) -> dict[str, dict[str, Any]]:
        """Send a test stream through this session, and return each receiver's figures. `options` are `stream`'s."""
        with self.stream(session, seconds=seconds, **options) as stream:
            stream.wait()
        return stream.results

    def change_link(self, node1: str | Node, node2: str | Node, *, describe: bool = True, **params: Any) -> None:
        """Give the links between two nodes new values for these keywords of `addLink`, in both directions."""
        if unknown := params.keys() - KEYWORDS.keys():
            raise BadInput(f"a link has no {', '.join(sorted(unknown))} to change; it has {', '.join(KEYWORDS)}")
        for link in links_between(self, node1, node2):
            link.change({each: each.options.changed(params) for each in link.interfaces}, describe=describe)

    def cut(self, node1: str | Node, node2: str | Node, *, silent: bool = False) -> None:
        """Take the links between two nodes down. With `silent`, their ports stay up but they drop every frame."""
        for link in links_between(self, node1, node2):
            Interruption(link, silent).begin(link.interfaces)

    def mend(self, node1: str | Node, node2: str | Node) -> None:
        """Undo `cut`, and return once the controller has found the links again."""
        for link in links_between(self, node1, node2):
            link.mend()
            for interface in link.interfaces:
                if interface.node in self._prepared:  # A host loses its routes while its link is down.
                    self._prepared[interface.node] = None
        self.start()
        self.wait_until_discovered()

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        if status not in ("up", "down"):
            raise BadInput(f"a link's status is 'up' or 'down', not {status!r}")
        try:
            (self.mend if status == "up" else self.cut)(src, dst)
        except BadInput as error:  # Mininet's prompt would end on an exception.
            warn(f"error: {error}\n")

    def _serves(self, session: Any, names: set[str]) -> bool:
        status = self.api.call("GET", f"/sessions/{session['id']}/status")
        return bool(status["installed"]) and names <= {each["receiver"] for each in status["deliveries"]}

    def _start_controller(self) -> None:
        if self._remote is None:
            super()._start_controller()
            return
        key_file = find_key_file(self._key_file)
        needs_key = bool(self._relay_nodes()) or self._relays_by_default
        self._services.api = self._remote.join(self._services, key_file if needs_key else None)

"""Connects an emulated network to a controller that is already running."""

import contextlib
import os
import pwd
import socket
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from mininet.node import RemoteController

from emulation.system.port_forward import forwarding
from emulation.system.processes import wait_for
from emulation.testbed.services import CONTROLLER, NamespacedClient, Services
from ncm_ryu.client import DEFAULT_URL, Client
from ncm_ryu.relay.control.keys import default_key_file, read_key
from topologies import BadInput, NcmError

OPENFLOW_PORT = int(CONTROLLER.rpartition(":")[2])
_LEAVING_S = 3.0


class ControllerNode(RemoteController):
    """Mininet's handle on the controller. Mininet's own check of it would need `telnet`."""

    port: int | None

    def checkListening(self) -> None:
        self.port = self.port or OPENFLOW_PORT


def find_key_file(given: str | os.PathLike[str] | None) -> Path:
    """Return the full path of the given key file, or else of the default one."""
    return Path(given or _users_key_file()).expanduser().absolute()


def _users_key_file() -> Path:
    """Return the key file of a controller with no configuration. Under sudo, prefer that of the user who typed sudo."""
    if "NCM_KEY_FILE" not in os.environ:
        with contextlib.suppress(KeyError):
            theirs = Path(pwd.getpwnam(os.environ["SUDO_USER"]).pw_dir, ".local/state/ncm-ryu/relay.key")
            if theirs.exists():
                return theirs
    return default_key_file()


@dataclass(frozen=True)
class Remote:
    """Where a running controller has its API and its OpenFlow port."""

    url: str
    port: int = OPENFLOW_PORT

    @classmethod
    def at(cls, ip: str, port: int | None) -> "Remote":
        """Return the controller of a Mininet `RemoteController`, with its API on the default port."""
        return cls(f"http://{ip}:{urlsplit(DEFAULT_URL).port}", port or OPENFLOW_PORT)

    def join(self, services: Services, key_file: Path | None) -> Client:
        """Lead the switches' connections out of the private namespace, and return a client of the API.

        `key_file` is None if no relay will run.
        """
        api, address = NamespacedClient(lambda: services.sandbox.outside(), self.url), urlsplit(self.url)
        try:
            wait_for(lambda: not _connected_switches(api), "its switches to leave", _LEAVING_S)
        except NcmError:
            names = ", ".join(_connected_switches(api)[:5])
            raise BadInput(
                f"the controller at {self.url} already runs the switches {names}, "
                "whose link figures and names this network's would replace; use another controller"
            ) from None
        if key_file:
            read_key(key_file)
            services.key_file = key_file
        host = address.hostname or ""
        with services.sandbox.outside():
            try:
                socket.create_connection((host, self.port), timeout=5).close()
            except OSError as error:
                raise NcmError(f"no controller takes OpenFlow connections at {host}:{self.port}: {error}") from None
        # The API keeps its port inside the namespace too, for the script's own requests and for `ncm sessions`.
        for inner, outer in {address.port or 80: address.port or 80, OPENFLOW_PORT: self.port}.items():
            with services.sandbox.inside():
                listener = services.stack.enter_context(socket.create_server(("127.0.0.1", inner)))
            with services.sandbox.outside():
                services.stack.enter_context(forwarding(listener, (host, outer)))
        return api


def _connected_switches(api: Client) -> list[str]:
    return [each["name"] for each in api.call("GET", "/topology")["switches"] if each["connected"]]

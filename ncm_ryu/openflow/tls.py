"""OpenFlow over TLS: checks Ryu's flags, and makes the framework's sockets safe for its threads."""

import logging
import os
import select
import ssl
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ncm_ryu.openflow.framework import cfg
from topologies import BadInput

_T = TypeVar("_T")
_HANDSHAKE_S = 10.0


def prepare_tls() -> bool:
    """Whether TLS is asked for. Given half of its flags, the framework would serve plain TCP."""
    options = cfg.CONF
    key, certificate, authority = options.ctl_privkey, options.ctl_cert, options.ca_certs
    if key is None and certificate is None and authority is None and options.ciphers is None:
        return False
    if not (key and certificate):
        raise BadInput("TLS needs both --ctl-privkey and --ctl-cert")
    if options.ofp_switch_address_list:
        raise BadInput("--ofp-switch-address-list connects by plain TCP; with TLS, let the switches connect")
    if options.ciphers is not None:
        raise BadInput("os-ken fails every connection when given --ciphers; leave it out")
    _check_tls_files(key, certificate, authority)
    if authority is None:
        logging.warning("without --ca-certs, any switch may connect")
    ssl.SSLContext.sslsocket_class = _SwitchSocket
    logging.getLogger("os_ken.lib.hub").addFilter(lambda _: not isinstance(sys.exception(), _Refused))
    return True


def _check_tls_files(key: str, certificate: str, authority: str | None) -> None:
    def no_passphrase() -> NoReturn:
        raise BadInput(f"--ctl-privkey {key} has a passphrase; give a key without one")

    for flag, file in (("--ctl-privkey", key), ("--ctl-cert", certificate), ("--ca-certs", authority)):
        if file is not None and not (Path(file).is_file() and os.access(file, os.R_OK)):
            raise BadInput(f"cannot read {flag} {file}")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except OSError as error:
        raise BadInput(
            f"--ctl-privkey {key} and --ctl-cert {certificate} are not a PEM key and its certificate: {error}"
        ) from None
    try:
        if authority is not None:
            context.load_verify_locations(authority)
    except OSError as error:
        raise BadInput(f"--ca-certs {authority} holds no PEM certificate: {error}") from None


class _Refused(ConnectionError):
    """A failed handshake that is logged already, and needs no traceback."""


class _SwitchSocket(ssl.SSLSocket):
    """The framework reads in one thread and writes in another, but OpenSSL allows one call at a time."""

    def do_handshake(self, block: bool = False) -> None:
        self._turn = threading.Lock()
        if not self.server_side:
            return super().do_handshake(block)
        peer, timeout_s = self.getpeername()[0], self.gettimeout()
        self.settimeout(_HANDSHAKE_S)
        try:
            super().do_handshake(block)
        except OSError as error:
            logging.warning("refusing a switch at %s: %s", peer, error)
            raise _Refused from None
        return self.settimeout(timeout_s)

    def recv(self, *args: Any, **kwargs: Any) -> bytes:
        return self._in_turn(super().recv, *args, **kwargs)

    def send(self, *args: Any, **kwargs: Any) -> int:
        return self._in_turn(super().send, *args, **kwargs)

    def _in_turn(self, call: Callable[..., _T], *args: Any, **kwargs: Any) -> _T:
        """Calls without blocking, and waits outside the lock."""
        if not self.server_side:
            return call(*args, **kwargs)
        while True:
            with self._turn:
                timeout_s = self.gettimeout()
                self.setblocking(False)
                try:
                    return call(*args, **kwargs)
                except ssl.SSLWantReadError:
                    event = select.POLLIN
                except ssl.SSLWantWriteError:
                    event = select.POLLOUT
                except ssl.SSLError as error:  # The framework would take it for a time-out, and spin.
                    raise ConnectionError(str(error)) from None
                finally:
                    self.settimeout(timeout_s)
            if (descriptor := self.fileno()) < 0:
                raise ConnectionError("the connection was closed")
            poll = select.poll()
            poll.register(descriptor, event)
            if not poll.poll(None if timeout_s is None else 1000 * timeout_s):
                raise TimeoutError

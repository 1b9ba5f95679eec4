"""Makes the checks of our own manager when the application is started by the original Ryu's manager instead.

There, eventlet has made every thread green before we are imported. Our loop, the HTTP server and the
switches' connections then take turns on one native thread, which is what makes a send to a switch safe.
"""

import contextlib
import logging
import signal
import sys
from collections.abc import Iterator

from ncm_ryu.openflow.framework import ConfigError, app_manager, cfg, hub, module
from ncm_ryu.openflow.listening import LOOPBACK, choose_openflow_ports
from topologies import BadInput, NcmError


@contextlib.contextmanager
def starting() -> Iterator[tuple[str, int]]:
    """Yields the HTTP host and port. An error meanwhile ends the program with a message, not a traceback."""
    try:
        _check_flags()
        _check_openflow()
        yield _http_address()
    except NcmError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    # Python would raise KeyboardInterrupt in whichever green thread is running, and end only that one.
    main = hub.getcurrent()
    signal.signal(signal.SIGINT, lambda *_: hub.spawn(main.throw, KeyboardInterrupt))


def _check_flags() -> None:
    options = cfg.CONF
    if options.enable_debugger:
        raise BadInput("with --enable-debugger, Ryu's queues are not safe for our threads; leave it out")
    if options.ctl_privkey or options.ctl_cert or options.ca_certs:
        raise BadInput("Ryu 4.34 serves only its first TLS connection; for TLS, use python -m ncm_ryu.manager")


def _check_openflow() -> None:
    """Ryu binds with SO_REUSEPORT, so a second manager would silently get some of the switches."""
    choose_openflow_ports(tls=False)
    if _is_default("ofp_listen_host"):
        logging.warning("Ryu accepts switches on every address; --ofp-listen-host %s keeps it local", LOOPBACK)


def _http_address() -> tuple[str, int]:
    options = cfg.CONF
    options.register_opt(cfg.IntOpt("ncm_wsapi_port", min=1, max=65535))
    try:
        port = options.ncm_wsapi_port or options.wsapi_port
    except ConfigError as error:
        raise BadInput(str(error)) from None
    contexts = app_manager.AppManager.get_instance().contexts_cls.values()
    if port == options.wsapi_port and module("app.wsgi").WSGIApplication in contexts:
        raise BadInput(
            f"another application serves Ryu's REST API on port {port}; "
            "give ours another with ncm_wsapi_port in the [DEFAULT] section of --config-file"
        )
    return LOOPBACK if _is_default("wsapi_host") else options.wsapi_host, port


def _is_default(option: str) -> bool:
    return not cfg.CONF.get_location(option).location.is_user_controlled

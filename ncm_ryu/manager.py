"""`ryu-manager`: runs applications on os-ken, which has no manager of its own. The flags are Ryu's."""

import importlib.metadata
import logging
import os
import signal
import sys
import threading

from ncm_ryu.openflow.framework import ConfigError, cfg, log, ofp_event
from ncm_ryu.openflow.listening import LOOPBACK, choose_openflow_ports
from ncm_ryu.openflow.loading import load_applications
from ncm_ryu.openflow.tls import prepare_tls
from topologies import BadInput, NcmError

_LOG_FORMAT = "%(asctime)s %(levelname)s %(message)s"


def main() -> None:
    try:
        _configure(sys.argv[1:])
        _run(cfg.CONF.app_lists + cfg.CONF.app)
        status = 0
    except NcmError as error:
        print(f"error: {error}", file=sys.stderr)
        status = error.exit_status
    except Exception:
        logging.exception("an application failed")
        status = 1
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)  # The framework's threads cannot be stopped, and would block a normal exit.


def _configure(arguments: list[str]) -> None:
    options = cfg.CONF
    options.register_cli_opts(
        [
            cfg.MultiStrOpt("app", positional=True, default=[], help="application modules or files to run"),
            cfg.ListOpt("app-lists", default=[], help="application modules to run, separated by commas"),
            cfg.StrOpt("wsapi-host", default=LOOPBACK, help="HTTP listen host (default 127.0.0.1)"),
            cfg.IntOpt("wsapi-port", default=8080, min=1, max=65535, help="HTTP listen port (default 8080)"),
        ]
    )
    options.set_default("ofp_listen_host", LOOPBACK)
    # The framework's help text names its own default, and has no public setter.
    options._get_opt_info("ofp_listen_host")["opt"].help = f"OpenFlow listen host (default {LOOPBACK})"
    version = f"ryu-manager of ncm-ryu {importlib.metadata.version('ncm-ryu')}"
    try:
        options(arguments, project="ryu", version=version, default_config_files=[], default_config_dirs=[])
        log.init_log()
    except (ConfigError, OSError, UnicodeError) as error:
        raise BadInput(str(error)) from None
    if not options.log_config_file:
        for handler in logging.getLogger().handlers:
            handler.setFormatter(logging.Formatter(_LOG_FORMAT))
    if not options.app + options.app_lists:
        raise BadInput("name an application to run: ryu-manager ncm_ryu.app")


def _run(applications: list[str]) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    choose_openflow_ports(tls=prepare_tls())
    manager = load_applications(applications)
    try:
        manager.instantiate_apps(**manager.create_contexts())
        openflow = manager.applications.get(ofp_event.NAME)
        while not stop.wait(0.5):
            if openflow and not openflow.main_thread.is_alive():
                raise NcmError("the OpenFlow listener stopped; the log above gives the cause")
    finally:
        for application in manager.applications.values():
            application.close()


if __name__ == "__main__":
    main()

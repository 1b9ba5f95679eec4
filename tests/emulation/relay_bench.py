"""A relay process on one veth pair, with no switch. The test stands in for the controller."""

import socket
import sys

from emulation.system.processes import Daemon, run, wait_for
from ncm_ryu.relay.control.channel import Reassembler, digest, sign
from ncm_ryu.relay.control.keys import read_or_create_key
from ncm_ryu.relay.control.messages import ConfigMessage
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE, DATA_ETHERTYPE
from tests.ncm_ryu.relay.reference import coded, parse

PAIR = "ip link add far mtu 9000 up type veth peer name near mtu 9000"


class Bench:
    """The relay has interface `near`, and we have `far`."""

    def __init__(self, directory, stack):
        self.directory, self.stack = directory, stack
        self.key = read_or_create_key(directory / "key")
        run(*PAIR.split())
        self.connect()

    def connect(self):
        self.control, self.data = self.listen(CONTROL_ETHERTYPE), self.listen(DATA_ETHERTYPE)

    def listen(self, ethertype, interface="far"):
        sock = self.stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        sock.bind((interface, ethertype))
        sock.settimeout(20)
        return sock

    def spawn(self, *options, under=()):
        command = [sys.executable, "-X", "importtime", "-m", "ncm_ryu.cli", "relay", "--interface", "near"]
        command += ["--verbose", "--key-file", self.directory / "key", *options]
        daemon = Daemon([*under, *command], self.directory / "log")
        self.stack.callback(daemon.kill)
        return daemon

    def start(self, *options, under=()):
        daemon = self.spawn(*options, under=under)
        wait_for(lambda: daemon.check() or "is on near" in daemon.log.read_text(), "the relay to start")
        return daemon

    def hello(self):
        return Reassembler(self.key).feed(self.control.recv(2048))

    def order(self, *recipes):
        def obeyed():
            hello = self.hello()
            if hello.applied != digest(recipes):
                self.control.send(*sign(ConfigMessage(hello.challenge, recipes), self.key))
            return hello.applied == digest(recipes)

        wait_for(obeyed, "the order to take effect")

    def assert_mixes(self, packets, generation):
        for stream, vector in ((1, (1, 0)), (2, (0, 1))):
            self.data.send(coded(packets, vector, stream=stream, generation=generation))
        assert parse(self.data.recv(4096)).mix == parse(coded(packets, (1, 1))).mix

import random

import pytest

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import Reassembler, digest, sign
from ncm_ryu.relay.control.messages import ConfigMessage
from ncm_ryu.relay.daemon.agent import Agent
from tests.ncm_ryu.relay.driving import decode, mix

KEY = b"k" * 32


@pytest.fixture
def agent():
    return Agent("h1", "10.0.0.1", KEY, Coder(), 0)


def hello(agent, now=0):
    return Reassembler(KEY).feed(agent.hellos([1500], now)[0][1])


def test_each_link_gets_its_own_hello(agent):
    said = [(link, Reassembler(KEY).feed(frame)) for link, frame in agent.hellos([1500, 1600], 0)]
    assert [(link, h.link, h.links, h.mtu) for link, h in said] == [(0, 0, 2, 1500), (1, 1, 2, 1600)]


def test_hellos_are_frequent_only_at_startup(agent):
    hello(agent, 0)
    assert agent.hello_due_s == 0.02
    hello(agent, 1)
    assert agent.hello_due_s == 1.2
    hello(agent, 10)
    assert agent.hello_due_s == 11


def test_a_configuration_is_answered_at_once_and_cannot_be_replayed(agent):
    old = sign(ConfigMessage(hello(agent).challenge, (mix(),)), KEY)
    agent.receive(old, 0.1)
    assert agent.hello_due_s == 0.1
    agent.receive(sign(ConfigMessage(hello(agent, 0.1).challenge, (decode(),)), KEY), 0.2)
    hello(agent, 0.2)
    assert agent.hello_due_s == 1.2
    agent.receive(old, 0.3)
    assert agent.hello_due_s == 0.3
    assert hello(agent).applied == digest([decode()])
    assert hello(agent).counters[0]["orders_stale"] == 1


def test_a_configuration_without_a_challenge_changes_nothing_and_its_nonce_is_echoed_once(agent):
    agent.receive(sign(ConfigMessage(hello(agent).challenge, (mix(),)), KEY), 0)
    agent.receive(sign(ConfigMessage("", (), "left"), KEY) + sign(ConfigMessage("", (), "right"), KEY), 0)
    assert [hello(agent).echoes, hello(agent).echoes] == [("left", "right"), ()]
    assert (hello(agent).applied, hello(agent).counters[0]["orders_stale"]) == (digest([mix()]), 0)


def test_a_configuration_under_another_key_gets_no_answer(agent):
    agent.receive(sign(ConfigMessage(hello(agent).challenge, (mix(),)), b"x" * 32), 0.01)
    assert agent.hello_due_s == 0.02
    assert (hello(agent).applied, hello(agent).counters[0]["bad_control"]) == (digest(()), 1)


def test_a_configuration_with_a_bad_recipe_is_refused_whole(agent, caplog):
    agent.receive(sign(ConfigMessage(hello(agent).challenge, (decode(), mix(()))), KEY), 0)
    assert (hello(agent).applied, hello(agent).counters[0]["orders_refused"]) == (digest(()), 1)
    assert "number of inputs" in caplog.text


def answer(agent):
    return [*map(Reassembler(KEY).feed, (frame for _, frame in agent.hellos([1500], 0)))][-1]


@pytest.mark.parametrize("length", [256, 1200])
def test_nonces_cannot_make_a_hello_too_large(agent, length):
    rng = random.Random(0)
    for _ in range(130):
        nonce = "".join(chr(rng.randrange(0x10000, 0x110000)) for _ in range(length))
        agent.receive(sign(ConfigMessage("", (), nonce), KEY), 0)
    assert len(answer(agent).echoes) == (128 if length == 256 else 0)


def test_a_hello_leaves_out_the_counters_that_do_not_fit():
    rng, coder = random.Random(0), Coder()
    names = coder.counters()[0]
    counters = {session: {name: rng.getrandbits(64) for name in names} for session in range(1600)}
    coder.counters = counters.copy
    said = answer(Agent("h1", None, KEY, coder, 0))
    assert said.counters == {session: counters[session] for session in range(800)}

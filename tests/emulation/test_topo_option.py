"""`--custom` and `--topo`, up to the layout that the testbed would build."""

import re
import textwrap
from pathlib import Path

import pytest
from mininet.topo import MultiGraph

from emulation.cli import topo_option
from emulation.cli.selection import modes_on_topo, select_topo
from emulation.experiments.scaling import scaled_layout, within_host_links
from emulation.testbed.link_options import LinkOptions
from topologies import BadInput, Infeasible, Link

BUTTERFLY = str(Path(__file__).parents[2] / "docs/examples/butterfly_topo.py")


def select(choice=None, files=(), source=None, receivers=None, rate=None, unit=None):
    return select_topo(files, choice, unit, source, receivers, rate)


@pytest.fixture
def custom(tmp_path):
    """Select the topology that these lines build, after adding the switches a and b, and h1 and h2 with no link."""

    def select_lines(*lines, **flags):
        body = [
            "t = Topo()",
            "t.addSwitch('a'), t.addSwitch('b'), t.addHost('h1'), t.addHost('h2')",
            *lines,
            "return t",
        ]
        text = "from mininet.topo import Topo\ndef make():\n{}\ntopos = dict(mine=make)\n"
        (tmp_path / "mine.py").write_text(text.format(textwrap.indent("\n".join(body), "    ")))
        return select(files=[str(tmp_path / "mine.py")], **flags)

    return select_lines


HOSTS = "t.addLink('h1', 'a'), t.addLink('h2', 'b')"


@pytest.mark.parametrize(
    ("choice", "switches", "hosts", "source", "receivers", "rate"),
    [
        ("tree,2,3", 4, 9, "h1", "h2 h3 h4 h5 h6 h7 h8 h9", 1),
        ("tree, fanout=2, depth=2", 3, 4, "h1", "h2 h3 h4", 1),
        ("torus,3,3", 9, 9, "h1x1", "h1x2 h1x3 h2x1 h2x2 h2x3 h3x1 h3x2 h3x3", 4),
        ("linear,17", 17, 17, "h1", "h3 h5 h7 h9 h11 h13 h15 h17", 1),
        ("single,3", 1, 3, "h1", "h2 h3", 1),
        ("reversed,k=3", 1, 3, "h1", "h2 h3", 1),
        ("minimal", 1, 2, "h1", "h2", 1),
    ],
)
def test_a_built_in_topology_gets_a_default_request(choice, switches, hosts, source, receivers, rate):
    scenario = select(choice)
    layout, request = scenario.layout(1.0), scenario.request
    assert (len(layout.network.nodes), len(layout.hosts)) == (switches, hosts)
    assert (request.source, request.receivers, request.rate) == (source, tuple(receivers.split()), rate)
    assert layout.host_at(source).address == "10.0.0.1"


@pytest.mark.parametrize(
    ("choice", "flags", "message"),
    [
        ("ring,3", {}, "no topology 'ring'; there are linear, minimal"),
        ("torus,3", {}, "missing a required argument: 'y'; its form is torus,x,y,n=1"),
        ("torus,2,2", {}, "3x3 or greater"),
        ("tree,1,2,3", {}, "too many positional arguments"),
        ("linear,3,bw=10", {}, "unexpected keyword argument 'bw'"),
        ("tree,two", {}, "depth must be a whole number from 1 up, not 'two'"),
        ("tree,2,-1", {}, "fanout must be a whole number"),
        ("linear,2.5", {}, "k must be a whole number"),
        ("tree,10,10", {}, "more hosts than the testbed's limit of 1,000"),
        ("torus,99999,99999", {}, "more switches than"),
        ("single,1000000000000", {}, "more hosts than"),
        ("tree,100000,1", {}, "nested too deeply|more switches than"),
        ("tree,2,2", {"source": "h9"}, "source 'h9' is not a node"),
        ("torus,3,3", {"receivers": "h2x2,H3X3"}, "did you mean 'h3x3'"),
        ("tree,2,2", {"source": "h1", "receivers": "h1,h2"}, "'h1' is the source"),
        ("tree,2,2", {"receivers": "h2,h2"}, "named twice"),
        ("minimal", {"receivers": "h1,h2"}, "none is left to send"),
        ("tree", {"files": ["nowhere.py"]}, "--custom nowhere.py: there is no such file"),
        ("butterfly,speed=3", {"files": [BUTTERFLY]}, "its form is butterfly,bw=10,delay=2ms"),
        ("butterfly,fast", {"files": [BUTTERFLY]}, "bw must be a number of Mbit/s"),
    ],
)
def test_a_wrong_topology_argument_or_name_is_refused(choice, flags, message):
    add_node = MultiGraph.add_node
    with pytest.raises(BadInput, match=message):
        select(choice, **flags)
    assert MultiGraph.add_node is add_node


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print 'hello'", "line 1: .* must be Python 3"),
        ("\nimport no_such_module", "mine.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(3)", "line 1: SystemExit"),
        ("from mininet.topo import Topo\nclass Ring(Topo): pass", "add a line such as topos = {'mine': Ring}"),
        ("topos = {'a': 3}", "must map names to classes or functions"),
        ("topos = {'a': lambda: 3}", "must return a mininet.topo.Topo, not 3"),
        ("topos = {'a': int, 'b': int}", "choose a topology with --topo: there are a and b"),
        ("while True:\n    try: sum(range(99))\n    except Exception: pass", "it still ran after"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(topo_option, "_LONGEST_S", 0.1 if "while" in text else 20)
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(BadInput, match=message):
        select(files=[str(tmp_path / "mine.py")])


def test_a_file_saved_on_windows_imports_its_neighbour_and_keeps_its_main_block_idle(tmp_path):
    (tmp_path / "neighbour_of_topo.py").write_text("from mininet.topo import LinearTopo as Line")
    text = "from neighbour_of_topo import Line\ntopos = {'tree': lambda k: Line(k)}\nif __name__ == '__main__': 1 / 0\n"
    (tmp_path / "a,b.py").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert select("tree,5", [str(tmp_path / "a,b.py")]).network.nodes == ("s1", "s2", "s3", "s4", "s5")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t.addLink('h1', 'h2')", "joins the hosts h1 and h2"),
        ("t.addLink('a', 'a')", "two different nodes"),
        ("t.addLink('a', 'b', delay='soon')", "the link from a to b: a link's delay must be a time"),
        ("t.addLink('a', 'b', loss=100)", "loses every frame"),
        ("t.addHost('h1', ip='ten')", "must be an IPv4 address"),
        ("t.addSwitch('two\\nlines')", "a line of printable text"),
    ],
)
def test_what_cannot_be_emulated_is_refused(custom, line, message):
    with pytest.raises(BadInput, match=message):
        custom(HOSTS, line)


def test_parallel_and_one_way_links_keep_their_own_keywords(custom):
    scenario = custom(
        HOSTS,
        "t.addLink('a', 'b', bw=4, delay='5ms', loss=2, cost=7)",
        "t.addLink('a', 'b', bw=6, oneway=True)",
        "t.addLink('a', 'b', params2={'delay': '1ms'})",
    )
    layout = scenario.layout(3.0)
    assert set(layout.network.links) == {
        Link("a", "b", 0, 7, 5, 4, loss=0.02),
        Link("b", "a", 0, 7, 5, 4, loss=0.02),
        Link("a", "b", 1, 1, 0, 6),
        Link("a", "b", 2, 1, 0, 3),
        Link("b", "a", 2, 1, 1, 3),
    }
    assert sorted(layout.shaped_mbps(link) for link in layout.network.links) == [3, 3, 4, 4, 6]
    assert layout.losses == {("a", "b", 0): 0.02, ("b", "a", 0): 0.02}
    assert (scenario.request.rate, scenario.units_mbps()) == (3, [4])


def test_the_default_source_is_one_that_reaches_the_others(custom):
    assert custom(HOSTS, "t.addLink('b', 'a', oneway=True)").request.source == "h2"
    with pytest.raises(Infeasible, match="no path leads from h1 to h2"):
        custom(HOSTS, "t.addLink('b', 'a', oneway=True)", source="h1", receivers="h2")


def test_a_plain_hosts_own_link_limits_the_request(custom):
    scenario = custom("t.addLink('h1', 'a', bw=3, delay='4ms'), t.addLink('b', 'h2'), t.addLink('a', 'b', bw=10)")
    assert within_host_links(scenario, None) == pytest.approx(2.94)
    assert scenario.units_mbps() == [3]
    with pytest.raises(Infeasible, match=r"the link of h1 carries 2\.94"):
        within_host_links(scenario, 5)
    assert scaled_layout(scenario, 2.94, 0.5).host_at("h1").access[0].up == LinkOptions(1.5, 4.0)


def test_a_host_on_two_switches_is_a_node_of_the_plan_but_forwards_nothing(custom):
    both = "t.addLink('h1', 'a', bw=2), t.addLink('h1', 'b', bw=2, delay='3ms'), t.addLink('h2', 'b')"
    scenario = custom(both, "t.addLink('a', 'b')")
    described = scenario.layout(2.0).described_network()
    assert (scenario.request.rate, Link("h1", "b", 1, 1, 3, 2) in described.links) == (2, True)
    with pytest.raises(Infeasible, match="no path leads from a to h2"):
        custom(both, source="a", receivers="h2")


def test_a_hosts_first_link_is_one_that_a_plain_tree_can_take(custom):
    both = "t.addLink('h1', 'a'), t.addLink('h1', 'b'), t.addLink('h2', 'b')"
    assert [access.node for access in custom(both).layout(1.0).host_at("h1").access] == ["b", "a"]
    forked = custom(both, "t.addLink(t.addHost('h3'), 'a')")
    assert modes_on_topo(forked, ()) == ["tm-multi", "ncm"]
    with pytest.raises(Infeasible, match="mode tm cannot run"):
        modes_on_topo(forked, ["tm"])


def test_a_named_switch_gets_a_host_of_its_own():
    layout = select("linear,2", source="s1", receivers="h1,s2").layout(1.0)
    assert [layout.host_at(name).address for name in ("s1", "h1", "s2")] == ["10.0.0.3", "10.0.0.1", "10.0.0.4"]


def test_own_addresses_hold_and_ignored_options_are_named(custom, capsys):
    lines = "t.addHost('h1', ip='10.7.0.1/24', cpu=0.5)", HOSTS, "t.addLink('a', 'b', bandwidth=3, use_htb=True)"
    assert [host.address for host in custom(*lines).hosts] == ["10.7.0.1", "10.0.0.2"]
    assert re.findall("options: (.*)", capsys.readouterr().err) == ["cpu", "bandwidth"]
    assert [host.address for host in custom(*lines, "t.addHost('h2', ip='10.7.0.1')").hosts] == ["10.0.0.1", "10.0.0.2"]


def test_the_rates_of_a_topology_are_scaled_only_far_beyond_what_the_machine_carries():
    assert scaled_layout(select("butterfly,5", [BUTTERFLY]), None, None).scale == 1
    assert scaled_layout(select("butterfly,5000", [BUTTERFLY]), None, None).scale < 0.01

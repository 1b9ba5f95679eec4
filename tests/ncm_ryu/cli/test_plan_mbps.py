"""`ncm plan --mbps` and `find_front(mbps=)`, and the plan files that they write."""

import json

import pytest

from ncm_ryu import planner
from optimizer.export.planfile import read_any_plan_file, read_plan_file
from tests.ncm_ryu.cli.test_plan import ncm_plan
from tests.optimizer.bandwidth.mixed_speeds import check_allocation, network_of
from topologies import BadInput
from topologies.nodelink import to_node_link

ENDS = ("--source", "s", "--receivers", "t")
NETWORKS = {
    "wide": [("s", "m", 100), *((*ends, 10) for ends in ("ma", "at", "mb", "bt"))],
    "unequal": [("s", "t", 100), ("s", "a", 13), ("a", "t", 13)],
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, links in NETWORKS.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(to_node_link(network_of(*links))))


@pytest.mark.parametrize(
    ("name", "shares", "link", "mbps"), [("wide", 1, ["s", "m", 0], 20), ("unequal", 2, ["s", "a", 0], 13)]
)
def test_every_output_has_the_load_on_the_real_links(tmp_path, name, shares, link, mbps):
    text = ncm_plan(f"{name}.json", *ENDS, "--mbps", "max", "--plot", "plan.svg", "--save", "plan.json").stdout
    assert [f"{link[0]}→{link[1]}", str(mbps)] in [line.split()[:2] for line in text.splitlines()]
    assert "#" not in text
    assert f">{mbps}</text>" in (tmp_path / "plan.svg").read_text()
    output = json.loads(ncm_plan(f"{name}.json", *ENDS, "--mbps", "max", "--json").stdout)
    assert {"link": link, "mbps": pytest.approx(mbps)} in output["links"]
    assert (len(output["links"]), len(output["shares"])) == (len(NETWORKS[name]), shares)
    saved = read_any_plan_file("plan.json")
    assert (saved.demand.mbps, saved.allocation.mbps) == (None, output["mbps"])
    check_allocation(saved.network, saved.demand, saved.allocation)
    with pytest.raises(BadInput, match="cannot be replayed by rate"):
        read_plan_file("plan.json")


def test_one_share_with_one_unit_on_a_link_can_be_replayed_by_rate():
    ncm_plan("fig1", "--mbps", "max", "--save", "plan.json")
    saved = read_plan_file("plan.json")
    assert (saved.request.rate, saved.request.unit_mbps, saved.plans[saved.chosen].coding_links) == (2, 1000, 1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["shares"].append(d["shares"][0]), "damaged at shares: they put 20 Mbit/s on m→a"),
        (lambda d: d.update(mbps=21), "cannot carry 21"),
        (lambda d: d.update(plain=True), "not one tree"),
        (lambda d: d.update(copies=[]), "damaged at shares.0: .* s→m#1, which the network lacks"),
        (lambda d: d["copies"][0].update(link=["m", "a", 0]), "damaged at copies"),
        (lambda d: d.update(shares=[]), "damaged at shares"),
    ],
)
def test_damage_to_a_plan_file_is_named(tmp_path, damage, message):
    ncm_plan("wide.json", *ENDS, "--mbps", "max", "--save", "plan.json")
    document = json.loads((tmp_path / "plan.json").read_text())
    damage(document)
    (tmp_path / "plan.json").write_text(json.dumps(document))
    with pytest.raises(BadInput, match=message):
        read_any_plan_file("plan.json")


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("5 --rate 2", 2, "leave out --rate and --unit"),
        ("5 --unit 2", 2, "leave out --rate and --unit"),
        ("fast", 2, "such as 25, or max"),
        ("0", 2, "mbps must be max or a number"),
        ("25", 1, "is 19.426 Mbit/s after overhead, not 25; the limiting cut, before t, has 20 Mbit/s free"),
    ],
)
def test_refusals(flags, status, message):
    result = ncm_plan("wide.json", *ENDS, "--mbps", *flags.split())
    assert (result.exit_code, message in result.stderr) == (status, True)


def test_protection_shows_its_price():
    output = json.loads(ncm_plan("unequal.json", *ENDS, "--mbps", "5", "--protect", "1", "--json").stdout)
    assert output["protect"] == 1
    assert output["cost_per_mbps"] > 3 > output["unprotected"]["cost_per_mbps"]


def test_python_names_the_units_on_a_wide_link():
    plan = planner.choose_plan(planner.find_front("wide.json", "s", ["t"], mbps=18))
    assert [path[0] for path in plan.paths["t"]] == [("s", "m", 0)] * 2
    assert plan.link_mbps["s", "m", 0] == 2 * plan.unit_mbps
    vectors = planner.build_code(plan).vectors
    assert {vectors["s", "m", 0], vectors["s", "m", 0, 1]} == {(1, 0), (0, 1)}


def test_python_sums_up_unequal_shares():
    front = planner.find_front("unequal.json", "s", ["t"], mbps="max")
    (plan,) = front.plans
    assert [share.unit_mbps for share in plan.shares] == pytest.approx([100, 13])
    assert (len(plan.paths["t"]), plan.link_cost) == (2, pytest.approx(1.26))
    assert list(planner.build_code(plan.shares[1]).vectors) == [("s", "a", 0), ("a", "t", 0)]
    with pytest.raises(BadInput, match=r"pass one of plan\.shares"):
        planner.build_code(plan)
    planner.save(plan, "plan.json")
    assert read_any_plan_file("plan.json").allocation.mbps == front.mbps
    assert planner.plot(plan).axes[1].get_title() == "The 2 shares"


@pytest.mark.parametrize("arguments", [{"mbps": "most"}, {"mbps": True}, {"mbps": 5, "rate": 1}])
def test_python_refuses_a_bad_request(arguments):
    with pytest.raises(BadInput, match="mbps"):
        planner.find_front("fig1", **arguments)

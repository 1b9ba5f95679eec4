import json

import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from ncm_ryu.cli.options import request_from_options
from topologies import load_network
from topologies.nodelink import from_node_link


def ncm_network(*arguments):
    return CliRunner().invoke(main, ["network", *arguments], catch_exceptions=False)


def test_json_output_is_the_network_in_the_native_format():
    assert from_node_link(json.loads(ncm_network("7copy", "--json").stdout), "7copy") == load_network("7copy")


def test_the_table_lists_the_request_and_every_link():
    output = ncm_network("fig1").stdout
    assert "7 nodes, 9 one-way links\nrequest: s to t1, t2 at rate 2" in output
    assert ["A→t1", "1", "10", "1000", "0"] in [line.split() for line in output.splitlines()]


def test_node_names_are_not_markup(tmp_path):
    nodes, edges = [{"id": "[/b]"}, {"id": ":smile:"}], [{"source": "[/b]", "target": ":smile:"}]
    (tmp_path / "net.json").write_text(json.dumps({"directed": True, "nodes": nodes, "edges": edges}))
    assert "[/b]→:smile:" in ncm_network(str(tmp_path / "net.json")).stdout


def test_an_unknown_name_lists_the_built_in_networks():
    result = ncm_network("rnd-11")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "neither a file nor a built-in network (fig1, combination, rnd-1," in result.stderr


def test_notes_come_once_and_only_on_standard_error(tmp_path):
    (tmp_path / "net.csv").write_text("source,target\na,b\nb,c\n")
    result = ncm_network(str(tmp_path / "net.csv"), "--json")
    assert len(json.loads(result.stdout)["edges"]) == 4
    assert result.stderr.count("note: delay takes the default of 1 ms on 2 of 2 links") == 1


@pytest.mark.parametrize(("cost", "expected"), [("file", 1.234), ("hops", 1), ("utilization", 0.25)])
def test_the_flags_say_how_a_file_is_read(tmp_path, cost, expected):
    (tmp_path / "net.csv").write_text("source;target;cost;load\nŁódź;b;1,234;250\n", encoding="cp1250")
    flags = ("--directed", "--encoding=cp1250", "--decimal=comma", f"--cost={cost}", "--json")
    (link,) = json.loads(ncm_network(str(tmp_path / "net.csv"), *flags).stdout)["edges"]
    assert (link["source"], link["cost"]) == ("Łódź", expected)


@pytest.fixture
def labelled(tmp_path):
    nodes = 'node [ id 0 label "Washington, DC" ] node [ id 1 label "0" ] node [ id 2 label "a\x1b]0;b\x07" ]'
    (tmp_path / "net.gml").write_text(f"graph [ {nodes} edge [ source 0 target 2 ] ]")
    return str(tmp_path / "net.gml")


def test_the_table_gives_each_nodes_id_and_no_control_character(labelled):
    lines = ncm_network(labelled).stdout.splitlines()
    assert ["0@1", "1"] in [line.split() for line in lines]
    assert all(line.isprintable() for line in lines)


def test_a_request_names_nodes_by_label_or_id(labelled):
    request = request_from_options(load_network(labelled), "2", "1, Washington, DC", 1, None)
    assert (request.source, request.receivers) == ("a]0;b", ("0@1", "Washington, DC"))


def test_an_id_that_is_also_a_label_is_taken_as_the_id_with_a_note(labelled, capsys):
    assert request_from_options(load_network(labelled), "0", "2", 1, None).source == "Washington, DC"
    assert "also the label of 0@1" in capsys.readouterr().err

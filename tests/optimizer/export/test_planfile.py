import json
import os
from dataclasses import replace

import pytest

from optimizer.documents import front_document
from optimizer.export.output import write_atomically
from optimizer.export.planfile import SavedPlans, is_plan_file, read_plan_file, write_plan_file
from optimizer.search import search
from tests.optimizer.networks import INSTANCES, network_of
from tests.release.pins import RELEASED
from topologies import BadInput, NcmError, Request

FORMAT_1 = RELEASED / "plan-fig1.json"


def test_what_is_saved_is_read_back(tmp_path):
    network = replace(network_of("s-Łódź s-Łódź Łódź-t s-t", cost=0.1), coordinates={"s": (19.4, 51.7)})
    request = Request("s", ("t", "Łódź"), 2, 2.5, frozenset({"t"}))
    front = search(network, request)
    write_plan_file(tmp_path / "p", network, request, front_document(front, 0), "moead-pbil", 3)
    assert read_plan_file(tmp_path / "p") == SavedPlans(network, request, front.plans, 0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_opens(tmp_path, encoding):
    text = json.dumps(json.loads(FORMAT_1.read_text()), indent=2, sort_keys=True)
    (tmp_path / "p").write_text(text, encoding=encoding, newline="\r\n")
    assert is_plan_file(tmp_path / "p")
    assert read_plan_file(tmp_path / "p") == read_plan_file(FORMAT_1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format=3, plans=None), "format 3 is newer than format 2; upgrade"),
        (lambda d: d.pop("kind"), "not a plan file"),
        (lambda d: d.pop("request"), "damaged at request: field required"),
        (lambda d: d.update(chosen=1), "there is no plan 1"),
        (lambda d: d.update(chosen=-1), "damaged at chosen"),
        (lambda d: d.update(plans=[]), "there is no plan 0"),
        (lambda d: d["request"].update(rate=3), "rate 3 needs as many paths"),
        (lambda d: d["request"].update(source="x"), "damaged at request: source 'x'"),
        (lambda d: d["request"].update(forward_only=["K"]), "K can only forward"),
        (lambda d: d["network"]["edges"].pop(), "B→t2, which the network lacks"),
        (lambda d: d["network"].pop("nodes"), "damaged at network"),
        (lambda d: d["plans"][0].update(link_cost=8), "link_cost is 8, but the paths give 9"),
        (lambda d: d["plans"][0]["paths"]["t1"][0].pop(), "must start at s and end at t1"),
        (lambda d: d["plans"][0]["paths"]["t1"][0][0].pop(), r"damaged at plans\.0\.paths\.t1\.0\.0"),
    ],
)
def test_damage_is_named(tmp_path, damage, message):
    document = json.loads(FORMAT_1.read_text())
    damage(document)
    (tmp_path / "p.json").write_text(json.dumps(document))
    with pytest.raises(BadInput, match=rf"p\.json: .*{message}"):
        read_plan_file(tmp_path / "p.json")


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "p").write_text(FORMAT_1.read_text().replace("fig1", "сеть"), encoding="cp1251")
    with pytest.raises(BadInput, match="save it as UTF-8"):
        read_plan_file(tmp_path / "p")


def test_a_truncated_file_is_still_known_as_a_plan_file(tmp_path):
    (tmp_path / "p").write_bytes(FORMAT_1.read_bytes()[:300])
    assert is_plan_file(tmp_path / "p")
    with pytest.raises(BadInput, match="not valid JSON at line"):
        read_plan_file(tmp_path / "p")


def test_networks_names_and_folders_are_no_plan_files(tmp_path):
    assert not any(map(is_plan_file, [INSTANCES[0], "fig1", tmp_path, "x" * 5000]))
    with pytest.raises(BadInput, match="cannot read"):
        read_plan_file(tmp_path / "missing")


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "p").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(NcmError, match="No space left"):
        write_atomically(tmp_path / "p", b"new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"p": "old"}


def test_a_write_follows_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "p").touch(0o600)
    (tmp_path / "link").symlink_to("p")
    write_atomically(tmp_path / "link", b"new")
    assert ((tmp_path / "p").read_text(), (tmp_path / "p").stat().st_mode & 0o777) == ("new", 0o600)

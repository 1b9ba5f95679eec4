"""The folder that the scripts write their results into."""

import os

import pytest

from emulation.reports.files import prepare_folder
from topologies import BadInput


def test_under_sudo_only_the_new_folders_are_given_to_the_user(tmp_path, monkeypatch):
    owners = {}
    monkeypatch.setattr(os, "chown", lambda path, uid, gid, **_: owners.update({path: (uid, gid)}))
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "99")
    out = tmp_path / "results" / "fig11"
    prepare_folder(out)
    assert out.is_dir()
    assert owners == {out: (1234, 99), out.parent: (1234, 99)}


@pytest.mark.parametrize("name", ["file/results", "x" * 300], ids=["inside a file", "too long"])
def test_a_folder_that_cannot_be_created_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(BadInput, match=r"cannot create .*; choose another --out"):
        prepare_folder(tmp_path / name)

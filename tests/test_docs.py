"""The docs' examples run and show what they say, and their links lead somewhere.

`tests/emulation/test_manual.py` runs the examples that need switches.
"""

import doctest
import importlib
import json
import re

import click
import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from ncm_ryu.controller.settings import read_settings
from tests.manual import PAGES, ROOT, blocks, commands, lay_out_checkout
from topologies import load_network

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def parse(command, arguments):
    """Raises for an unknown flag or a bad value, and runs nothing."""
    with command.make_context("example", list(arguments)) as context:
        if isinstance(command, click.Group):
            verb = next(place for place, word in enumerate(arguments) if command.get_command(context, word))
            parse(command.get_command(context, arguments[verb]), arguments[verb + 1 :])


@each_page
def test_commands_take_their_flags_and_those_that_plan_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_checkout(tmp_path)
    for (program, *arguments), shown in commands(page):
        if program == "ncm" and arguments[0] in ("plan", "network", "compare"):
            result = CliRunner().invoke(main, arguments)
            assert bool(result.exit_code) == shown.startswith("error:"), result.output
            printed = result.stdout or result.stderr
            assert not shown or doctest.OutputChecker().check_output(shown.strip(), printed.strip(), FLAGS), printed
        elif program == "ncm":
            parse(main, arguments)
        elif program == "python" and re.match(r"(emulation|benchmarks)/", arguments[0]):
            monkeypatch.syspath_prepend(ROOT / "benchmarks")
            parse(importlib.import_module(arguments[0].removesuffix(".py").replace("/", ".")).main, arguments[1:])
        elif program.startswith("scripts/"):
            assert (ROOT / program).stat().st_mode & 0o100


@each_page
def test_links_lead_to_files_and_headings_that_exist(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], target


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


@each_page
def test_json_is_valid_and_configurations_are_read(page, tmp_path):
    for text in blocks(page, "json"):
        assert json.loads(text)
    for text in blocks(page, "ini"):
        (tmp_path / "ncm.conf").write_text(text)
        assert read_settings([str(tmp_path / "ncm.conf")]) != read_settings([])


@pytest.mark.parametrize("language", ["csv", "json"])
def test_the_example_networks_are_read(language, tmp_path):
    [text] = blocks(ROOT / "docs/networks.md", language)
    (file := tmp_path / f"network.{language}").write_text(text)
    assert load_network(str(file)).links


@each_page
def test_python_sessions_give_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(session).failed == 0

"""The docs' examples run and show what they say, and the links and paths that they name exist.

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
from tests.release.pins import released
from topologies import load_network

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
FOLDERS = (
    "benchmarks",
    "docs",
    "emulation",
    "fuzz",
    "ncm_ryu",
    "optimizer",
    "scripts",
    "systemd",
    "tests",
    "topologies",
)


def each_page_with(find):
    """Runs a test on the pages where `find` finds something, and fails at collection if there are none."""
    pages = [page for page in PAGES if find(page)]
    assert pages, "no page of the manual has anything for this test to check"
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def our_commands(page):
    return [
        (words, shown)
        for words, shown in commands(page)
        if re.match(r"ncm |python (emulation|benchmarks)/|scripts/", " ".join(words))
    ]


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())


def paths(page):
    """The repository's files and folders that a page names. A path may hold a `*`."""
    return re.findall(rf"(?<![\w/.-])(?:{'|'.join(FOLDERS)})/[\w/.*@-]*(?<!\.)", page.read_text())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def parse(command, arguments, parent=None):
    """Raises for an unknown flag or a bad value, and runs nothing."""
    with command.make_context("example", list(arguments), parent) as context:
        if isinstance(command, click.Group):
            verb = next(place for place, word in enumerate(arguments) if command.get_command(context, word))
            parse(command.get_command(context, arguments[verb]), arguments[verb + 1 :], context)


@each_page_with(our_commands)
def test_commands_take_their_flags_and_those_that_plan_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_checkout(tmp_path)
    for (program, *arguments), shown in our_commands(page):
        if program == "ncm" and arguments[0] in ("plan", "network", "compare"):
            result = CliRunner().invoke(main, arguments)
            assert bool(result.exit_code) == shown.startswith("error:"), result.output
            printed = result.stdout or result.stderr
            assert not shown or doctest.OutputChecker().check_output(shown.strip(), printed.strip(), FLAGS), printed
        elif program == "ncm":
            parse(main, arguments)
        elif program == "python":
            monkeypatch.syspath_prepend(ROOT / "benchmarks")
            parse(importlib.import_module(arguments[0].removesuffix(".py").replace("/", ".")).main, arguments[1:])
        else:
            assert (ROOT / program).stat().st_mode & 0o100


@each_page_with(links)
def test_links_lead_to_files_and_headings_that_exist(page):
    for target, heading in links(page):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not heading or heading in anchors(file), f"{target}#{heading}"


@each_page_with(paths)
def test_repository_paths_exist(page):
    assert [path for path in paths(page) if not any(ROOT.glob(path))] == []


def test_pages_and_headings_named_in_the_source_exist():
    files = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*") if file.is_file()]
    named = [
        (file, ROOT / page, heading)
        for file in files
        if file.suffix not in (".pyc", ".so")
        for page, heading in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", file.read_text(errors="replace"))
    ]
    assert named
    for file, page, heading in named:
        assert page.exists(), file
        assert not heading or heading in anchors(page), file


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


@each_page_with(lambda page: blocks(page, "json"))
def test_json_is_valid(page):
    for text in blocks(page, "json"):
        assert json.loads(text)


@each_page_with(lambda page: blocks(page, "ini"))
def test_configurations_are_read(page, tmp_path):
    for text in blocks(page, "ini"):
        (tmp_path / "ncm.conf").write_text(text)
        assert read_settings([str(tmp_path / "ncm.conf")]) != read_settings([])


@pytest.mark.parametrize("language", ["csv", "json"])
def test_the_example_networks_are_read(language, tmp_path):
    [text] = [text for text in blocks(ROOT / "docs/commands.md", language) if "target" in text]
    (file := tmp_path / f"network.{language}").write_text(text)
    assert load_network(str(file)).links


@each_page_with(lambda page: blocks(page, "pycon"))
def test_python_sessions_give_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=FLAGS).run(session)
    assert result.attempted and not result.failed


def listed_python_names():
    """The names in the first column of the tables. A bare one belongs to the module named last before it."""
    module = None
    for line in (ROOT / "docs/python.md").read_text().splitlines():
        if line.startswith("### `"):
            module = line.split("`")[1]
        elif line.startswith("| `"):
            for dotted in re.findall(r"`([\w.]+)[^`]*`", line.split("|")[1]):
                prefix, _, name = dotted.rpartition(".")
                module = prefix or module
                yield module, name


def test_the_listed_python_names_import_and_include_the_released_ones():
    listed = list(listed_python_names())
    assert [(module, name) for module, name in listed if not hasattr(importlib.import_module(module), name)] == []
    assert set(released("python.json")) - {f"{module}.{name}" for module, name in listed} == set()

"""The manual's snippets run, and its links lead somewhere."""

import doctest
import re
import shlex
from itertools import takewhile
from pathlib import Path

import pytest
import typer

import alspt_stream
from alspt_stream.adapters._cli.main import build_app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    """The arguments of each `alspt` command in the page's shell blocks."""
    lines = "".join(snippets(page, "sh")).replace("\\\n", " ").splitlines()
    words = (shlex.split(line, comments=True) for line in lines if line.startswith("alspt "))
    return [list(takewhile(lambda word: word not in ("&", "|", ">"), each[1:])) for each in words]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, snippet in enumerate(snippets(page), start=1):
        exec(compile(snippet, f"{page.name}, snippet {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_a_pages_commands_and_their_options_exist(page):
    known = typer.main.get_command(build_app()).commands
    for words in commands(page):
        name, *arguments = (word for word in words if word != "-v")
        known[name].make_context(name, arguments)


def test_the_tutorial_quotes_the_example_that_it_runs():
    example = (ROOT / "examples/mqtt/house.toml").read_text(encoding="utf-8")
    lines = {line.removeprefix("# ").partition("#")[0].strip() for line in example.splitlines()}
    quoted = set("".join(snippets(ROOT / "docs/tutorial.md", "toml")).splitlines())
    assert quoted - lines == {'mode = "control"'}


def test_the_index_lists_every_page():
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if f"]({page.name}): " not in index] == ["index.md"]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []


def test_the_example_in_the_optimizers_docstring_holds():
    (example, *_) = doctest.DocTestFinder().find(alspt_stream.Optimizer)
    results = doctest.DocTestRunner().run(example)
    assert (results.failed, results.attempted) == (0, 3)

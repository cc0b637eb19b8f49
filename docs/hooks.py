"""Lets pages that are written as plain Markdown be built into a site that needs no network."""

import re
import shutil
import tempfile
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
LINK_OUTSIDE = re.compile(r"\]\(\.\./([^)#\s]+)(#[^)\s]*)?\)")
STATE_DIAGRAM = re.compile(r"^```mermaid\nstateDiagram.*?\n(.*?)^```", re.M | re.S)
TRANSITION = re.compile(r"^\s*(\S+) *--> *([^\s:]+) *:? *(.*)", re.M)
DOCTEST = re.compile(r'^(( +)>>> .*\n(?:\2(?!""").+\n)*)', re.M)

_sources = tempfile.TemporaryDirectory()


@event_priority(50)
def on_config(config):
    """Take the menu from the index, and lay the sources out as they are installed."""
    config.nav = [{"Start here": "index.md"}]
    for section in (ROOT / "docs/index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        if pages := re.findall(r"^- \[(.+?)\]\((\w+\.md)\)", section, re.M):
            menu = [{title.replace("`", ""): page} for title, page in pages]
            config.nav.append({section.partition("\n")[0]: menu})

    package = Path(_sources.name, "alspt_stream")
    shutil.copytree(ROOT / "alspt_stream", package, dirs_exist_ok=True)
    for folder in ("adapters", "simulators"):
        shutil.copytree(ROOT / folder, package / folder, dirs_exist_ok=True)
    for path in package.rglob("*.py"):
        # The reader of docstrings takes a package that extends its path for one without contents.
        source = re.sub(r"(?m)^__path__ = .*", "", path.read_text("utf-8"))
        path.write_text(DOCTEST.sub(r"\2```pycon\n\1\2```\n", source), "utf-8")
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_sources.name]


def on_files(files, config):
    """Make a page of each example or other file that the manual links to outside its folder."""
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in sorted({name for name, _ in LINK_OUTSIDE.findall(pages)}):
        path = ROOT / name
        shown = sorted(path.glob("*.*")) if path.is_dir() else [path]
        text = "".join(
            f"# {file.relative_to(ROOT).as_posix()}\n\n"
            f"````{file.suffix[1:]}\n{file.read_text('utf-8')}````\n\n"
            for file in shown
        )
        page = File.generated(config, f"files/{name.rstrip('/')}.md", content=text)
        page.inclusion = page.inclusion.NOT_IN_NAV
        files.append(page)


def on_page_markdown(markdown, page, **_):
    if page.file.generated_by:
        return markdown
    markdown = LINK_OUTSIDE.sub(lambda link: f"](files/{link[1].rstrip('/')}.md)", markdown)
    return STATE_DIAGRAM.sub(_as_table, markdown)


def _as_table(diagram):
    """Mermaid's script would come from the internet, so the site lists the transitions."""
    rows = [
        f"| {old.replace('[*]', '(start)')} | {new.replace('[*]', '(end)')} | {when} |"
        for old, new, when in TRANSITION.findall(diagram[1])
    ]
    return "\n".join(["| From | To | When |", "|---|---|---|", *rows])

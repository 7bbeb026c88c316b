"""A Sphinx extension that lets the pages stay plain Markdown, and the site work with no network."""

import importlib
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

PACKAGES = ("ibc", "problems", "algorithms", "proofs_check")


def navigation(readme: str) -> str:
    """Make the sidebar from the README's table of pages, whose first column names the parts."""
    parts: dict[str, list[str]] = {}
    for part, page in re.findall(r"^\|([^|]*)\| \[[^]]+\]\(([\w/-]+)\.md\)", readme, re.MULTILINE):
        if part.strip():
            pages = parts[part.strip()] = []
        pages.append(page)
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {part}", *pages, "```\n"])
        for part, pages in parts.items()
    )


def linked_to_the_reference(page: str) -> str:
    """Link each public name to its entry. The build warns of a name that has none."""
    for package in PACKAGES:
        for name in importlib.import_module(package).__all__:
            page = re.sub(rf"(?<![\[`])`{name}`", f"[`{name}`](#{package}.{name})", page)
    entries = [f"reference/{package}" for package in PACKAGES]
    return page + "\n".join(["\n```{toctree}", ":hidden:", *entries, "```\n"])


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "README":
        source[0] += navigation(source[0])
    elif name == "docs/api":
        source[0] = linked_to_the_reference(source[0])


def keep_bars(
    app: Sphinx, what: str, name: str, thing: object, _: object, lines: list[str]
) -> None:
    """In a docstring |x| is an absolute value, where reStructuredText sees a substitution."""
    in_example = False
    for index, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[index] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def write_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", add_front_page)
    return {"parallel_read_safe": True}

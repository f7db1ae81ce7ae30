"""The examples, links and signatures of the README and the manual are correct."""

import importlib
import inspect
import re
import sys
import types
from annotationlib import Format
from pathlib import Path

import pytest

import fdprice

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
CODE_BLOCK = re.compile(r"```.*?```", re.DOTALL)
EXPORTED = [getattr(fdprice, name) for name in fdprice.__all__]
MODULES = ["fdprice", "fdprice.reproduce", *(x.__name__ for x in EXPORTED if inspect.ismodule(x))]


def read_page(page):
    return page.read_text(encoding="utf-8")


def parametrize_pages(pages):
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@parametrize_pages([page for page in PAGES if PYTHON_BLOCK.search(read_page(page))])
def test_page_examples_run_in_order(page, tmp_path, monkeypatch):
    script = types.ModuleType("manual_page")  # registered, so that its classes can be pickled
    monkeypatch.setitem(sys.modules, script.__name__, script)
    monkeypatch.chdir(tmp_path)
    text = read_page(page)
    for block in PYTHON_BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_above + block[1], str(page), "exec"), vars(script))
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def list_anchors(page):
    titles = re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", read_page(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@parametrize_pages(PAGES)
def test_page_links_resolve(page):
    def has_target(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in list_anchors(target))

    prose = re.sub(r"`[^`\n]*`", "", CODE_BLOCK.sub("", read_page(page)))
    links = re.findall(r"\]\((?!https?:)([^)]+)", prose)
    assert [link for link in links if not has_target(link)] == []


def read_reference_section(name):
    """The section titled with a submodule's name or, for the package, all other sections."""
    sections = read_page(ROOT / "docs/reference.md").split("\n## ")
    if name == "fdprice":
        return "\n".join(section for section in sections if not section.startswith("fdprice."))
    return next(section for section in sections if section.startswith(f"{name}\n"))


def list_parameters(function):
    parameters = inspect.signature(function, annotation_format=Format.STRING).parameters.values()
    return [(parameter.name, parameter.kind, parameter.default) for parameter in parameters]


@pytest.mark.parametrize("name", MODULES)
def test_reference_lists_every_public_name(name):
    module = importlib.import_module(name)
    public = {export for export in module.__all__ if not inspect.ismodule(getattr(module, export))}
    assert public - set(re.findall(r"`(\w+)[`(]", read_reference_section(name))) == set()


@pytest.mark.parametrize("name", MODULES)
def test_reference_signatures_match_code(name):
    module = importlib.import_module(name)
    for public, arguments in re.findall(r"`(\w+)\(([^`]+)\)`", read_reference_section(name)):
        if public in module.__all__:
            documented = eval(f"lambda {arguments}: None")
            assert list_parameters(documented) == list_parameters(getattr(module, public)), public

"""Every public docstring describes each of its arguments, and gives the unit of each number."""

import functools
import importlib
import inspect
import re
from annotationlib import Format

import pytest

import fdprice

EXPORTED = [getattr(fdprice, name) for name in fdprice.__all__]
MODULES = [
    fdprice,
    importlib.import_module("fdprice.reproduce"),
    *filter(inspect.ismodule, EXPORTED),
]
ENTRY = re.compile(r"^    (\*{0,2}\w+(?:, \w+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)


def iter_public_objects():
    seen = set()
    for module in MODULES:
        for name in module.__all__:
            target = getattr(module, name)
            if inspect.isclass(target) or inspect.isfunction(target):
                yield from iter_members(f"{module.__name__}.{name}", target, seen)


def is_method(member):
    return inspect.isroutine(member) and not isinstance(member, functools.cached_property)


def iter_members(name, target, seen):
    if target not in seen:
        seen.add(target)
        yield name, target
    if inspect.isclass(target):
        for attribute, member in inspect.getmembers(target, is_method):
            member = getattr(member, "__func__", member)
            is_own = (getattr(member, "__module__", "") or "").startswith("fdprice")
            if is_own and (not attribute.startswith("_") or attribute == "__call__"):
                yield from iter_members(f"{name}.{attribute}", member, seen)


# Users receive instances of these classes, and never construct them.
RETURNED_CLASSES = {
    "Comparison",
    "Formula",
    "Layer",
    "Market",
    "Operator",
    "Results",
    "State",
    "Study",
}
NUMERIC = re.compile(r"ArrayLike|TimeLike|Number|(?<!Path)Like\b|\bfloat\b")
UNIT = re.compile(
    r"\byears?\b|currency|\bunits?\b|fraction|number of|pure number|correlation|probability|"
    r"\bdates?\b|node-steps|radians|seconds",
    re.IGNORECASE,
)


def parse_descriptions(target):
    """The text for each name in the sections of a docstring."""
    entries = ENTRY.findall(inspect.getdoc(target) or "")
    return {
        x.lstrip("*"): " ".join(text.split()) for names, text in entries for x in names.split(", ")
    }


def list_parameters(target):
    if target.__name__ in RETURNED_CLASSES or (
        inspect.isclass(target) and issubclass(target, Warning)
    ):
        return []
    parameters = inspect.signature(target, annotation_format=Format.STRING).parameters.values()
    return [parameter for parameter in parameters if not re.match("self$|cls$|_", parameter.name)]


def is_returned(target):
    return "\nAttributes:" in (inspect.getdoc(target) or "")


# What a contract or a model overrides is described once, on `Contract` and `Model`.
OVERRIDES = re.compile(r"(?<!\.Contract)(?<!\.Model)\.(terms|bump)$")
PUBLIC = {name: target for name, target in iter_public_objects() if not OVERRIDES.search(name)}


@pytest.mark.parametrize("target", PUBLIC.values(), ids=PUBLIC)
def test_docstring_describes_each_argument_and_its_unit(target):
    texts, parameters = parse_descriptions(target), list_parameters(target)
    assert [x.name for x in parameters if x.name not in texts] == []
    numeric = [x.name for x in parameters if NUMERIC.search(str(x.annotation)) and x.name != "kind"]
    if not is_returned(target):
        assert [name for name in numeric if not UNIT.search(texts[name])] == []

"""The dependency order of the directories of cpp/src."""

import re
from pathlib import Path

SOURCE_DIRECTORY = Path(__file__).resolve().parents[2] / "cpp" / "src"
# A directory may include its own headers, and those of the directories before it.
DEPENDENCY_ORDER = [
    "core",
    "expression",
    "schemes",
    "adjoint",
    "evaluation",
    "planning",
    "discretization",
    "stepping",
    "refinement",
    "serialization",
    "pricing",
    "lattice",
    "products",
]


def test_includes_follow_dependency_order():
    violations = []
    for path in SOURCE_DIRECTORY.rglob("*.[ch]pp"):
        relative_path = path.relative_to(SOURCE_DIRECTORY)
        allowed = {
            "fdprice",
            *DEPENDENCY_ORDER[: DEPENDENCY_ORDER.index(relative_path.parts[0]) + 1],
        }
        for header in re.findall(r'#include "(.*)"', path.read_text(encoding="utf-8")):
            if header.partition("/")[0] not in allowed:
                violations.append(f"{relative_path} includes {header}")
    assert violations == []


def test_directory_names_are_unique():
    """CMake names each unity-build unit after the last component of its directory."""
    directories = {path.parent for path in SOURCE_DIRECTORY.rglob("*.cpp")}
    assert len({directory.name for directory in directories}) == len(directories) > 0

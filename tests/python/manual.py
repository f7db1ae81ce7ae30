"""Loads the classes that the manual defines, so that tests run the published code."""

import ast
import re
from pathlib import Path
from types import SimpleNamespace

DOCS = Path(__file__).resolve().parents[2] / "docs"


def load_definitions(page):
    """A page's imports, classes and functions, without running its examples."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    tree = ast.parse("\n".join(blocks))
    node_types = (ast.Import, ast.ImportFrom, ast.ClassDef, ast.FunctionDef)
    tree.body = [statement for statement in tree.body if isinstance(statement, node_types)]
    namespace = {"__name__": __name__}
    exec(compile(tree, page, "exec"), namespace)
    return SimpleNamespace(**namespace)

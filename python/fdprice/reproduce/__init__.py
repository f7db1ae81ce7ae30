"""Computes the tables of Hull and White (1990) and Tavella and Randall (2000) from scratch.

Each sets three things side by side: what is printed, what the text's own method and grid give here
("ours"), and the value that all methods converge to.
"""

from collections.abc import Sequence

lazy from tqdm import tqdm

from fdprice._inputs import _checks
from fdprice._workflows._portfolio._progress import is_interactive
from fdprice.reproduce import _barriers, _baskets, _boundaries, _hull_white, _sampling
from fdprice.reproduce._printed import Comparison, PublishedTable

__all__ = ["NAMES", "Comparison", "report", "table"]

_MODULES = (_hull_white, _boundaries, _sampling, _baskets, _barriers)
_TABLES: dict[str, PublishedTable] = {
    published.name: published for module in _MODULES for published in module.TABLES
}
NAMES = tuple(sorted(_TABLES))


def _select_tables(name: str) -> list[str]:
    """Return the tables that match `name`: a table's name, its number alone, or a source."""
    chosen = [full for full in NAMES if name in (full, *full.rsplit("-", 1))]
    return chosen or [_checks.check_choice("name", name, NAMES)]


def table(name: str) -> Comparison:
    """Compute one published table.

    Args:
        name: One of `NAMES`, or its number alone.
    """
    first, *others = _select_tables(name)
    if others:
        raise ValueError(f"name must be that of one table, such as {first!r}, but is {name!r}")
    return _TABLES[first].compare_rows(list(_TABLES[first].compute()))


def report(names: Sequence[str] = (), *, progress: bool | None = None) -> bool:
    """Print published tables beside ours, and return whether each agrees as closely as it should.

    Args:
        names: Of tables, or of their sources. With none, all are printed.
        progress: Whether a bar shows on standard error. With None it does on a terminal or in a
            notebook.
    """
    requested = [names] if isinstance(names, str) else names
    chosen = [
        _TABLES[n] for n in dict.fromkeys(n for x in requested or NAMES for n in _select_tables(x))
    ]
    shown = is_interactive() if progress is None else _checks.check_bool("progress", progress)
    agrees = True
    for printed in chosen:
        rows = list(
            tqdm(printed.compute(), printed.name, printed.rows, leave=False, disable=not shown)
        )
        comparison = printed.compare_rows(rows)
        print(comparison, end="\n\n", flush=True)
        agrees &= comparison.agrees
    return agrees

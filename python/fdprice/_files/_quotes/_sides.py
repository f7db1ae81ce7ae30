"""Unpivots a chain with calls and puts side by side into one row per option."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdprice._files._parsing._numbers import normalize_cell, parse_smallest_values
from fdprice._files._parsing._symbols import parse_symbol
from fdprice._files._quotes._column_names import (
    WEAK_SYNONYM,
    ColumnMatcher,
    is_same_column_name,
    normalize_column_name,
)
from fdprice._files._quotes._reader_options import ReaderOptions
from fdprice._files._tables._cells import Cells
from fdprice._files._tables._sheet import Page, Sheet
from fdprice._inputs._checks import KINDS, match_choice

# Call and put markers in a column name, as in C_BID, Bid (Call), PE LTP or putbid.
_SIDE_MARKERS = (
    re.compile(r"\(?\b(?:calls?|ce|c)\b\)?|^calls?|^c(?=bid|ask)"),
    re.compile(r"\(?\b(?:puts?|pe|p)\b\)?|^puts?|^p(?=bid|ask)"),
)
_DUPLICATE_SUFFIX = re.compile(r"[. ]?[12]$")  # the suffix that pandas and Excel give a duplicate
_QUOTES = frozenset({"price", "bid", "ask", "last", "vol"})
# Stale quotes add slopes of either sign, so one sign must be this many times as common as the
# other.
_CLEAR_MAJORITY = 3


class _ColumnPair(NamedTuple):
    column_name: str
    call: int
    put: int


def strip_side_marker(column_name: str) -> str:
    """Return `column_name` without its call or put marker."""
    return _SIDE_MARKERS[1].sub(
        "", _SIDE_MARKERS[0].sub("", normalize_column_name(column_name), 1), 1
    )


def unpivot_sides(
    sheet: Sheet, matcher: ColumnMatcher, reader_options: ReaderOptions
) -> tuple[Sheet, ReaderOptions]:
    """Merge each call and put column pair, and add a kind column. Other sheets are unchanged."""
    marked = list(_iter_marked_pairs(sheet))
    repeated = list(_iter_duplicate_pairs(sheet.header))
    paired = {index for pair in marked + repeated for index in pair[1:]}
    quotes = [
        x for x in marked + repeated if not _QUOTES.isdisjoint(matcher.match_fields(x.column_name))
    ]
    named = [
        x
        for x in marked
        if any(_is_named(sheet, x, text) for text in reader_options.columns.values())
    ]
    unpaired = [index for index in range(len(sheet.header)) if index not in paired]
    if not (quotes or named) or ("kind" in reader_options.constants and named):
        return sheet, reader_options
    for index in unpaired:  # an unpaired column may already give the kind
        rank = matcher.match_fields(sheet.header[index]).get("kind", WEAK_SYNONYM)
        if rank < WEAK_SYNONYM or _parse_kinds(sheet.sample[index]):
            return sheet, reader_options
    if repeated and not _has_calls_on_left(sheet, matcher, marked, repeated, reader_options):
        repeated = [_ColumnPair(column_name, right, left) for column_name, left, right in repeated]

    pairs = sorted(marked + repeated, key=lambda pair: pair.call)
    kept = [*(_ColumnPair(sheet.header[index], index, index) for index in unpaired), *pairs]
    header = [pair.column_name for pair in kept]
    origins = [(sheet.origins[pair.call][0], sheet.origins[pair.put][0]) for pair in kept]
    only_kind = match_choice(reader_options.constants.get("kind", ""), KINDS)
    sides = [KINDS.index(only_kind)] if only_kind else [0, 1]
    columns = {
        name: next((pair.column_name for pair in pairs if _is_named(sheet, pair, text)), text)
        for name, text in reader_options.columns.items()
    }
    kind = "option kind" if "kind" in map(normalize_column_name, header) else "kind"
    constants = {
        name: text
        for name, text in reader_options.constants.items()
        if name != "kind" or not only_kind
    }
    unpivoted = sheet.with_columns(
        [kind, *header], [("the side",), *origins], lambda page: _unpivot_page(page, kept, sides)
    )
    return unpivoted, replace(
        reader_options, columns={**columns, "kind": kind}, constants=constants
    )


def _is_named(sheet: Sheet, pair: _ColumnPair, text: str) -> bool:
    return bool(text) and any(is_same_column_name(text, sheet.header[index]) for index in pair[1:])


def _iter_marked_pairs(sheet: Sheet) -> Iterator[_ColumnPair]:
    calls, puts = (
        {
            marker.sub(" ", normalize_column_name(column_name), 1).strip(" -.:/"): index
            for index, column_name in enumerate(sheet.header)
            if marker.search(normalize_column_name(column_name))
        }
        for marker in _SIDE_MARKERS
    )
    for rest in calls.keys() & puts.keys():
        if calls[rest] != puts[rest]:
            numbers = parse_smallest_values(sheet.sample[calls[rest]])
            column_name = rest or ("symbol" if np.isnan(numbers).all() else "price")
            yield _ColumnPair("_".join(column_name.split()), calls[rest], puts[rest])


def _iter_duplicate_pairs(header: Sequence[str]) -> Iterator[_ColumnPair]:
    """Yield the pairs of columns with duplicate names, with the left one as the call."""
    indices = defaultdict(list)
    for index, column_name in enumerate(header):
        stem = _DUPLICATE_SUFFIX.sub("", normalize_column_name(column_name))
        indices[stem if stem in indices else normalize_column_name(column_name)].append(index)
    for stem, both in indices.items():
        if stem and len(both) == 2:
            yield _ColumnPair(header[both[0]], *both)


def _parse_kinds(cells: Sequence[str]) -> list[str]:
    """Return the kinds in `cells`, as text or in symbols. Empty unless most cells give one."""
    filled = list(filter(None, map(normalize_cell, cells)))
    found = (
        getattr(parse_symbol(cell), "kind", None) or match_choice(cell, KINDS) for cell in filled
    )
    kinds = list(filter(None, found))
    return kinds if 2 * len(kinds) > len(filled) else []


def _has_calls_on_left(
    sheet: Sheet,
    matcher: ColumnMatcher,
    marked: list[_ColumnPair],
    repeated: list[_ColumnPair],
    reader_options: ReaderOptions,
) -> bool:
    """Use --calls, else the cells, else the labels and the prices, which must agree."""
    if reader_options.calls:
        return reader_options.calls == "left"
    for pair in repeated:
        if kinds := _parse_kinds(sheet.sample[pair.call]):
            return kinds[0] == "call"
    labelled = marked[0].call < marked[0].put if marked else _has_calls_first_in_title(sheet)
    results = {labelled, _is_difference_decreasing(sheet, matcher, repeated)} - {None}
    if len(results) != 1:
        detail = ", but the prices contradict their labels" if results else ""
        raise ValueError(
            f"the column {repeated[0].column_name!r} comes twice, as if calls and puts were "
            f"side by side{detail}. Give --calls left or --calls right, or rename one of them"
        )
    return True in results


def _has_calls_first_in_title(sheet: Sheet) -> bool | None:
    for row in reversed(sheet.above):
        tokens = (re.findall(r"\b(call|put)s?\b", text.casefold()) for text in row)
        if set(order := [found[0] for found in tokens if len(found) == 1]) == set(KINDS):
            return bool(order[0] == "call")
    return None


def _is_difference_decreasing(
    sheet: Sheet, matcher: ColumnMatcher, pairs: list[_ColumnPair]
) -> bool | None:
    """By put-call parity, call - put decreases with the strike. Return None if inconclusive."""
    indices = [
        i
        for i, column_name in enumerate(sheet.header)
        if "strike" in matcher.match_fields(column_name)
    ]
    slopes = []
    for column_name, left, right in pairs if indices else ():
        if matcher.match_fields(column_name).keys() & (_QUOTES - {"vol"}):
            gaps = np.subtract(
                parse_smallest_values(sheet.sample[left]),
                parse_smallest_values(sheet.sample[right]),
            )
            slopes += list(
                np.sign(np.diff(parse_smallest_values(sheet.sample[indices[0]])) * np.diff(gaps))
            )
    falling, rising = slopes.count(-1), slopes.count(1)
    return (
        falling > rising if max(falling, rising) > _CLEAR_MAJORITY * min(falling, rising) else None
    )


def _unpivot_page(page: Page, pairs: Sequence[_ColumnPair], requested: Sequence[int]) -> Page:
    """Drop each blank side, but keep at least one row per line."""
    filled = np.zeros((len(page.lines), 2), bool)
    for side in requested:
        side_columns = [pair.put if side else pair.call for pair in pairs if pair.call != pair.put]
        filled[:, side] = ~np.all(
            [page.cells[index].find_blank() for index in side_columns], axis=0
        )
    filled[~filled.any(axis=1), requested[0]] = True
    rows, sides = np.nonzero(filled)
    puts = sides == 1
    cells = [
        page.cells[pair.call].take(rows).replace_rows(puts, page.cells[pair.put].take(rows[puts]))
        for pair in pairs
    ]
    bad = np.flatnonzero(np.isin(rows, list(page.problems))).tolist()
    return Page(
        page.lines[rows],
        [Cells.from_texts(KINDS).take(sides), *cells],
        [column.take(rows) for column in page.extra_columns],
        {row: page.problems[int(rows[row])] for row in bad},
        sides,
    )

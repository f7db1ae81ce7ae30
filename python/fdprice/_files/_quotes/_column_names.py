"""Matches a table's column names to a schema."""

import difflib
import functools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from fdprice._files._quotes._columns import ABBREVIATIONS, FILLERS, Schema
from fdprice._files._tables._cells import is_blank
from fdprice._files._tables._sheet import Sheet

# Match ranks, best first. A match that ignores filler tokens has `_RANK_COUNT` added.
EXACT_NAME, SYNONYM, WEAK_SYNONYM = 0, 1, 2
_RANK_COUNT = 3

_UNITS = frozendict(
    {
        "percent": re.compile(r"%|\b(?:in )?(?:pct|percent)\b"),
        "basis points": re.compile(r"\b(?:in )?bps?\b"),
        "days": re.compile(r"\b(?:in )?days\b|\bdte\b|^\W*days(?=to|left)"),
        "months": re.compile(r"\b(?:in )?months\b"),
        "years": re.compile(r"\b(?:in )?(?:years|yrs)\b|\byte\b|^\W*years(?=to)"),
    }
)
_WRAPPED = re.compile(r"[(\[<{]([^][()<>{}]*)[)\]>}]")
_REMARK = re.compile(r"[(\[]([^(\[]*?)[)\]]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[^\W_]+")
_PATH = re.compile(r".*\w\.(?=[a-z])")
_CLOCK = re.compile(r"\d{4}")  # as in bid_1545
_MAX_LENGTH = 200
# A name with this similarity to an optional column's name is reported as a likely typo.
_TYPO_SIMILARITY = 0.85


def normalize_column_name(column_name: str) -> str:
    """Return `column_name` as lower-case, space-separated tokens, without enclosing brackets."""
    text = column_name[:_MAX_LENGTH].strip().strip("\"'")
    if match := _WRAPPED.fullmatch(text):
        text = match[1]
    return " ".join(_CAMEL.sub(" ", text).casefold().replace("_", " ").split())


def tokenize_column_name(column_name: str) -> list[str]:
    return _WORD.findall(normalize_column_name(column_name))


def detect_unit(column_name: str) -> str | None:
    """Return the unit in a column name such as "Vol (%)", or None."""
    return next(
        (
            unit
            for unit, pattern in _UNITS.items()
            if pattern.search(normalize_column_name(column_name))
        ),
        None,
    )


def is_same_column_name(a: str, b: str) -> bool:
    return normalize_column_name(a).replace(" ", "") == normalize_column_name(b).replace(" ", "")


def _join_tokens(texts: Iterable[str], fillers: Collection[str] | None = None) -> set[str]:
    """Return the letters and digits of each of `texts`, with and without abbreviations expanded."""
    keys = set()
    for tokens in map(_WORD.findall, texts):
        full = [ABBREVIATIONS.get(token, token) for token in tokens]
        if fillers is not None:
            tokens = full = [x for x in full if x not in fillers and not _CLOCK.fullmatch(x)]
        keys |= {"".join(tokens), "".join(full)}
    return keys - {""}


@functools.lru_cache(1024)
def _build_lookup_keys(column_name: str) -> tuple[set[str], ...]:
    """Return the sets of lookup keys for `column_name`, from the most to the least specific."""
    text = normalize_column_name(column_name)
    plain = _REMARK.sub("", text)
    bare = {plain, *(unit.sub("", plain) for unit in _UNITS.values())}
    remark_first = " ".join([*_REMARK.findall(text), plain])  # Price (underlying)
    field = {_PATH.sub("", x) for x in bare if not x.startswith("under")}  # last_quote.bid
    return (
        _join_tokens({text, remark_first}),
        _join_tokens(bare),
        _join_tokens(bare, FILLERS),
        _join_tokens(bare | field, FILLERS | {"price"}),
    )


class ColumnMatcher:
    """`chosen` maps fields to the user's column names, with "" for a field not to be read."""

    def __init__(self, schema: Schema, chosen: Mapping[str, str]) -> None:
        self.schema = schema
        self.chosen = {name: text.strip() for name, text in chosen.items() if name in schema}
        self._known: dict[str, dict[str, int]] = {}
        for name, column in schema.items():
            tiers = (name.replace("_", ""), column.synonyms, column.weak_synonyms)
            for rank, tier in enumerate(tiers):
                for key in tier.split():
                    self._known.setdefault(key, {}).setdefault(name, rank)

    def match_fields(self, column_name: str) -> dict[str, int]:
        """Return the match rank of each field of the schema that `column_name` could denote."""
        if names := [
            k for k, text in self.chosen.items() if text and is_same_column_name(text, column_name)
        ]:
            return dict.fromkeys(names, EXACT_NAME)
        for keys, penalty in zip(
            _build_lookup_keys(column_name[:_MAX_LENGTH]),
            (0, 0, _RANK_COUNT, _RANK_COUNT),
            strict=True,
        ):
            matches = [match for key in keys for match in self._known.get(key, {}).items()]
            if matches:
                return {name: rank + penalty for name, rank in sorted(matches, reverse=True)}
        return {}


class ColumnSelector:
    """Assigns a header's columns to fields. `can_parse(name, index)` tests a column's cells."""

    def __init__(
        self, matcher: ColumnMatcher, sheet: Sheet, can_parse: Callable[[str, int], bool]
    ) -> None:
        self._chosen, self._header, self._can_parse = matcher.chosen, sheet.header, can_parse
        self._sample = sheet.sample
        self._is_book = "date" not in matcher.schema
        self._ranks = [matcher.match_fields(column_name) for column_name in sheet.header]
        self.indices: dict[str, int] = {}

    def find_candidates(self, name: str) -> dict[int, int]:
        """Return the rank of each column that could be the field `name`, by column index."""
        if name in self._chosen:
            requested = self._chosen[name]
            matches = [
                i
                for i, x in enumerate(self._header)
                if requested and is_same_column_name(x, requested)
            ]
            if requested and not matches:
                raise ValueError(f"--column: no column is named {requested!r}")
            return dict.fromkeys(matches, EXACT_NAME)
        taken = {index for other, index in self.indices.items() if other != name}
        return {
            index: ranks[name]
            for index, ranks in enumerate(self._ranks)
            if name in ranks and index not in taken
            if (ranks[name] < WEAK_SYNONYM and name != "quote_time") or self._can_parse(name, index)
        }

    def select_column(
        self, name: str, sort_key: Callable[[int, int], Any] = lambda _, rank: rank
    ) -> bool:
        """Assign to `name` the candidate with the lowest `sort_key(index, rank)`, if there is any.

        An empty column loses a tie. A tie is an error unless the columns have equal cells.
        """
        cells = {index: tuple(self._sample[index]) for index in self.find_candidates(name)}
        keys = {
            x: (sort_key(x, rank), is_blank(cells[x]))
            for x, rank in self.find_candidates(name).items()
        }
        best = [index for index, key in keys.items() if key == min(keys.values())]
        if len(best) > 1 and (keys[best[0]][1] or len({cells[index] for index in best}) > 1):
            first, second = (self._header[index] for index in best[:2])
            advice = "rename one of them" if first == second else self._format_advice(name)
            raise ValueError(f"the columns {first!r} and {second!r} could both be {name}: {advice}")
        self.indices.update(dict.fromkeys([name], best[0]) if best else {})
        return bool(best)

    def find_unassigned(self) -> dict[int, str]:
        """Return the names of the unassigned columns, by index."""
        return {
            index: column_name
            for index, column_name in enumerate(self._header)
            if index not in self.indices.values()
        }

    def check_missing(self, name: str, required: bool) -> None:
        """Raise if the missing field `name` is `required`, or a column looks like a typo of it."""
        keys = {
            key: x
            for x in self.find_unassigned().values()
            for key in set().union(*_build_lookup_keys(x)[:2])
        }
        similar = difflib.get_close_matches(
            name.replace("_", ""), keys, 1, 0.6 if required else _TYPO_SIMILARITY
        )
        if name == "dividend_yield":  # or they may be amounts of cash
            similar += [key for key in ("dividend", "dividends", "div") if key in keys]
        if required:
            suggestion = f" (is it {keys[similar[0]]!r}?)" if similar else ""
            alternative = f", or give it with --set {name}=VALUE" * self._is_book
            advice = self._format_advice(name)
            raise ValueError(f"there is no column for {name}{suggestion}: {advice}{alternative}")
        if similar:
            self.raise_for_confirmation(name, keys[similar[0]])

    def raise_for_confirmation(self, name: str, column_name: str) -> None:
        if name not in self._chosen:
            raise ValueError(
                f"is the column {column_name!r} the {name}? If so, say "
                f"--column {name}={column_name!r}. If not, say --column {name}="
            )

    def _format_advice(self, name: str) -> str:
        if self._is_book:
            return f"name it with --column {name}=HEADING"
        return f"name exactly one column {name!r}"

"""Incremental JSON parsing with size limits, so that a list of trades need not fit in memory."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NoReturn

MAX_DEPTH = 32
MAX_FIELD_LENGTH = 131_072
"""In characters. It is also the limit of Python's CSV reader."""

_MAX_DIGITS = 400  # more than any float has
_BLOCK = 1 << 16
_SPACE = re.compile(r"\s*")
# A bracket, or a string, which may be truncated by the end of the buffer.
_TOKEN = re.compile(r'[][{}]|"[^"\\]*(?:\\.[^"\\]*)*(")?', re.DOTALL)
_SCALAR = re.compile(r"[^],}\s]*")


def _build_unique_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        names = sorted(name for name, _ in pairs)
        duplicate = next(a for a, b in pairwise(names) if a == b)
        raise ValueError(f"the field {duplicate!r} is given twice")
    return fields


def _parse_integer(digits: str) -> int | float:
    """Parse exactly, since it may be an id. Very long `digits` would take quadratic time, and give
    infinity."""
    return int(digits) if len(digits) <= _MAX_DIGITS else float(digits)


class Scanner:
    """`read(size)` returns the next text. `max_value_length` limits each value's characters."""

    def __init__(self, read: Callable[[int], str], max_value_length: float = float("inf")) -> None:
        self._read, self._max_value_length = read, max_value_length
        self._text, self._position, self._depth = "", 0, 0
        self._decoder = json.JSONDecoder(
            object_pairs_hook=_build_unique_dict, parse_int=_parse_integer
        )
        self.line, self.characters = 1, 0

    def raise_error(self, problem: str, line_offset: int = 0) -> NoReturn:
        raise ValueError(f"line {self.line + line_offset}: {problem}") from None

    def _advance_to(self, to: int) -> None:
        self.line += self._text.count("\n", self._position, to)
        self.characters += to - self._position
        self._position = to

    def _read_more(self) -> bool:
        buffered_length = len(self._text) - self._position
        if buffered_length > self._max_value_length:
            self.raise_error(f"one trade may take at most {self._max_value_length:,} characters")
        more = self._read(max(_BLOCK, buffered_length))
        self._text, self._position = self._text[self._position :] + more, 0
        return bool(more)

    def peek_character(self) -> str:
        """Return the next non-whitespace character, or "" at the end."""
        while True:
            self._advance_to(_find_match_end(_SPACE, self._text, self._position))
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def read_delimiter(self, *choices: str) -> str:
        found = self.peek_character()
        if found not in choices:
            expected, seen = (
                " or ".join(repr(c) if c else "the end" for c in x) for x in (choices, [found])
            )
            self.raise_error(f"not valid JSON: expected {expected}, but found {seen}")
        self._position += len(found)
        return found

    def read_value(self) -> Any:
        self.peek_character()
        while not self._has_complete_value() and self._read_more():
            pass
        try:
            value, end = self._decoder.raw_decode(self._text, self._position)
        except json.JSONDecodeError as error:
            self.raise_error(
                f"not valid JSON: {error.msg}", self._text.count("\n", self._position, error.pos)
            )
        except ValueError as error:
            self.raise_error(str(error))
        self._advance_to(end)
        return value

    def _has_complete_value(self) -> bool:
        """Whether the buffer holds the whole of the next value. Also checks the size limits."""
        if not self._text.startswith(("[", "{", '"'), self._position):
            return _find_match_end(_SCALAR, self._text, self._position) < len(self._text)
        depth = self._depth
        for token in _TOKEN.finditer(self._text, self._position):
            text = token[0]
            if text[0] != '"':
                depth += 1 if text in "[{" else -1
                if depth > MAX_DEPTH:
                    self.raise_error(f"JSON may nest at most {MAX_DEPTH} deep")
            elif len(text) > MAX_FIELD_LENGTH + 2:
                self.raise_error(f"a field may have at most {MAX_FIELD_LENGTH:,} characters")
            elif not token[1]:
                return False
            if depth == self._depth:
                return True
        return False

    def iter_entries(self, brackets: str) -> Iterator[None]:
        """Yield before each entry of the next list ("[]") or object ("{}"). The caller reads it."""
        self.read_delimiter(brackets[0])
        self._depth += 1
        if self.peek_character() == brackets[1]:
            self.read_delimiter(brackets[1])
        else:
            yield
            while self.read_delimiter(",", brackets[1]) == ",":
                self.peek_character()
                yield
        self._depth -= 1


def _find_match_end(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start

"""Conversion of the fields of a user's dataclass to and from JSON data.

No constructor of ours normalizes these values, so each must load with the type that it had. A
tuple is a JSON array, and a date is ISO 8601 text. Any other container, and text that looks like
a date, is an object with one field that names its type.
"""

import math
import re
from collections.abc import Callable
from datetime import date, datetime
from enum import Enum
from typing import Any

import numpy as np

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")
_ARRAY_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(32|64)|datetime64\[(D|[mun]?s)\]|str")

type Converter = Callable[[Any, str], Any]
"""Converts a record or a dataclass, given its path."""


def parse_date(text: str, path: str) -> date:
    try:
        return date.fromisoformat(text) if len(text) == 10 else datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{path} must be a real date, but is {text!r}") from None


def encode_field(value: object, path: str, encode_object: Converter) -> Any:
    def encode_entries(entries: Any) -> list[Any]:
        return [encode_field(x, f"{path}[{i}]", encode_object) for i, x in enumerate(entries)]

    match value:
        case Enum():
            raise TypeError(f"{path} is an Enum, which is not saved: store its name or its value")
        case float() if not math.isfinite(value):
            raise ValueError(f"{path} must be finite to be saved, but is {value}")
        case str():
            return {"text": value} if ISO_DATE.fullmatch(value) else value
        case np.ndarray() | np.datetime64():
            return _encode_array(np.asarray(value), path)
        case np.generic():
            return value.item()
        case tuple() if not hasattr(value, "_fields"):
            return encode_entries(value)
        case tuple():
            raise TypeError(f"{path} is a named tuple, which is not saved: use a dataclass")
        case list():
            return {"list": encode_entries(value)}
        case dict() | frozendict():
            tag = "dict" if isinstance(value, dict) else "frozendict"
            return {tag: encode_entries(value.items())}
    return encode_object(value, path)


def _encode_array(array: np.ndarray[Any, Any], path: str) -> dict[str, Any]:
    dtype = "str" if array.dtype.kind == "U" else array.dtype.name
    if not _ARRAY_DTYPE.fullmatch(dtype):
        raise TypeError(f"{path} is an array of {dtype}, which is not saved: use a tuple")
    entries = np.datetime_as_string(array) if array.dtype.kind == "M" else array
    return {"array": {"dtype": dtype, "values": entries.tolist()}}


def decode_field(data: Any, path: str, decode_object: Converter) -> Any:
    def decode_entries(entries: list[Any]) -> list[Any]:
        return [decode_field(x, f"{path}[{i}]", decode_object) for i, x in enumerate(entries)]

    if isinstance(data, list):
        return tuple(decode_entries(data))
    match [*data.items()] if isinstance(data, dict) else None:
        case [("text", str(text))]:
            return text
        case [("list", list(entries))]:
            return decode_entries(entries)
        case [("dict" | "frozendict" as tag, list(entries))]:
            pairs = decode_entries(entries)
            try:
                return dict(pairs) if tag == "dict" else frozendict(pairs)
            except TypeError, ValueError:
                raise ValueError(f"{path} must hold pairs of a key and a value") from None
        case [("array", {"dtype": str(dtype), "values": values})] if _ARRAY_DTYPE.fullmatch(dtype):
            try:
                return np.array(values, dtype)[()]
            except TypeError, ValueError, OverflowError:
                raise ValueError(f"{path} must hold an array of {dtype}") from None
    return decode_object(data, path)

"""Conversion of records to and from JSON data. A class's signature is its schema."""

import dataclasses
import difflib
import functools
import importlib
import inspect
import re
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from fdprice._files._json._fields import ISO_DATE, decode_field, encode_field, parse_date
from fdprice._inputs import _checks, _dates
from fdprice._inputs._record import Record

_MAPPING_KEY = re.compile(rf"{ISO_DATE.pattern}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# The fields of a time in years that keeps its date, from which a schedule is generated.
_DATED_YEARS = ("date", "as_of", "day_count")

type Classes = Mapping[str, type]
"""The user's dataclasses that a file may name."""
NO_CLASSES: Classes = frozendict()


@functools.cache
def get_record_classes() -> Mapping[str, type[Record]]:
    """Return the only classes that a file can name: the records that the package exports."""
    packages = [importlib.import_module(name) for name in ("fdprice", "fdprice.transforms")]
    exported = [getattr(package, name) for package in packages for name in package.__all__]
    records = [x for x in exported if isinstance(x, type) and issubclass(x, Record)]
    return frozendict({kind.__name__: kind for kind in records})


def encode_value(value: object, path: str) -> Any:
    if _dates.has_dates(value):
        parts = value.dates, value.calendar.as_of, value.calendar.day_count
        return {
            name: encode_value(part, path) for name, part in zip(_DATED_YEARS, parts, strict=True)
        }
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "MO":
            return value.tolist()
        entries = encode_value(_dates.list_date_entries(path, value), path)
        return np.array(entries, dtype=object).reshape(value.shape).tolist()
    if isinstance(value, tuple):
        return [encode_value(part, f"{path}[{i}]") for i, part in enumerate(value)]
    if isinstance(value, frozendict):
        return {str(encode_value(key, path)): encode_value(x, path) for key, x in value.items()}
    if isinstance(value, Record) and get_record_classes().get(type(value).__name__) is type(value):
        fields = {
            name: encode_value(x, f"{path}.{name}") for name, x in value._get_arguments().items()
        }
        return {"type": type(value).__name__, **fields}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _encode_dataclass(value, path)
    if callable(value):
        raise TypeError(
            f"{path} is a Python function, and a trade file holds only data. Give a local "
            "volatility as a LocalVolTable, and a moving barrier as Steps."
        )
    raise TypeError(
        f"{path} is a {type(value).__name__}, but only fdprice's own classes and dataclasses are "
        "saved"
    )


def _encode_dataclass(value: Any, path: str) -> dict[str, Any]:
    name, stored = type(value).__name__, {field.name for field in dataclasses.fields(value)}
    parameters = inspect.signature(type(value)).parameters
    if unstored := [parameter for parameter in parameters if parameter not in stored]:
        raise TypeError(f"{path} is a {name}, whose argument {unstored[0]!r} is not a field")
    fields = {x: encode_field(getattr(value, x), f"{path}.{x}", encode_value) for x in parameters}
    return {"class": name, **fields}


def index_classes(classes: Iterable[type]) -> Classes:
    """The caller's dataclasses by name."""
    index: dict[str, type] = {}
    for i, kind in enumerate(_checks.check_instances("classes", classes, type, "a dataclass")):
        if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
            raise TypeError(f"classes[{i}] must be a dataclass, but is {kind!r}")
        if index.setdefault(kind.__name__, kind) is not kind:
            raise ValueError(f"classes must have distinct names, but two are {kind.__name__}")
    return index


def decode_value(data: Any, path: str, classes: Classes = NO_CLASSES) -> Any:
    if isinstance(data, dict) and data.keys() == set(_DATED_YEARS):
        return _decode_years(data, path)
    if isinstance(data, dict) and all(map(_MAPPING_KEY.fullmatch, data)):
        return _decode_mapping(data, path)
    if isinstance(data, dict):
        return (_decode_dataclass if "class" in data else _decode_record)(data, path, classes)
    if isinstance(data, list):
        if any(isinstance(part, bool) for part in data):
            raise TypeError(f"{path} must not hold true or false")
        return [decode_value(part, f"{path}[{i}]", classes) for i, part in enumerate(data)]
    return parse_date(data, path) if isinstance(data, str) and ISO_DATE.fullmatch(data) else data


def _decode_mapping(data: dict[str, Any], path: str) -> dict[Any, Any]:
    """The keys are dates, which stay text for the contract to check, or years."""
    return {
        key if ISO_DATE.fullmatch(key) else float(key): decode_value(x, f"{path}[{key}]")
        for key, x in data.items()
    }


def _decode_years(data: dict[str, Any], path: str) -> Any:
    dates, as_of, day_count = (decode_value(data[name], f"{path}.{name}") for name in _DATED_YEARS)
    name = f"{path}.date"
    plain = (
        _dates.normalize_dates(name, dates)
        if isinstance(dates, list)
        else _dates.check_date(name, dates)
    )
    return _dates.Calendar(as_of, day_count).years(name, plain)


def _decode_record(data: dict[str, Any], path: str, classes: Classes) -> Any:
    name = data.get("type")
    if not isinstance(name, str):
        raise ValueError(f'{path} must have a "type", such as "Vanilla" or "BlackScholes"')
    if name not in get_record_classes():
        raise ValueError(
            f"{path} has the unknown type {name!r}.{_format_suggestion(name, get_record_classes())}"
        )
    kind = get_record_classes()[name]
    required = [p.name for p in kind._parameters.values() if p.default is inspect.Parameter.empty]
    check_fields(data, f"{path}, a {name},", ["type", *kind._parameters], required)
    fields = {
        field: x if type(x) is float else decode_value(x, f"{path}.{field}", classes)
        for field, x in data.items()
        if field != "type"
    }
    return _construct(kind, fields, path)


def _decode_dataclass(data: dict[str, Any], path: str, classes: Classes) -> Any:
    name = data["class"]
    if not isinstance(name, str) or name not in classes:
        raise ValueError(
            f"{path} has the class {name!r}, which is not one of fdprice's: pass it in the "
            "classes of from_json"
        )
    parameters = inspect.signature(classes[name]).parameters
    required = [p.name for p in parameters.values() if p.default is inspect.Parameter.empty]
    check_fields(data, f"{path}, a {name},", ["class", *parameters], required)
    decode_object = functools.partial(decode_value, classes=classes)
    fields = {
        field: decode_field(x, f"{path}.{field}", decode_object)
        for field, x in data.items()
        if field != "class"
    }
    return _construct(classes[name], fields, path)


def _construct(kind: type, fields: Mapping[str, Any], path: str) -> Any:
    try:
        return kind(**fields)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(
            f"{path}: {error}"
        ) from None


def check_fields(
    data: Mapping[str, Any], description: str, known: Collection[str], required: Collection[str]
) -> None:
    for field in data:
        if field not in known:
            raise ValueError(
                f"{description} has the unknown field {field!r}.{_format_suggestion(field, known)}"
            )
    for field in required:
        if field not in data:
            raise ValueError(f"{description} lacks the field {field!r}")


def _format_suggestion(name: str, known: Collection[str]) -> str:
    lowered = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower()[:100], lowered, 1)
    return f" Did you mean {lowered[near[0]]!r}?" if near else f" There are: {', '.join(known)}."

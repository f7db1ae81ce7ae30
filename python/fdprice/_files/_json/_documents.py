"""A trade file as a whole: its version, and the trades or the one object that it holds."""

import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

from fdprice._files._json._records import (
    NO_CLASSES,
    Classes,
    check_fields,
    decode_value,
    encode_value,
    index_classes,
)
from fdprice._files._json._scanner import Scanner
from fdprice._inputs import _checks
from fdprice.protocol import Contract, Model

VERSION = 1
_CONTENTS = ("trades", "trade", "object")
_TRADE_FIELDS = ("contract", "model", "id", "labels", "price")


def to_json(value: object, *, indent: int | None = 2) -> str:
    """JSON for a contract, a model, a `(contract, model)` pair, or a list of such pairs.

    Args:
        value: What to save. Parts such as curves, and methods, are saved too, and so are your own
            dataclasses. Python functions are not.
        indent: The number of spaces for each level, or None for one line.
    """
    match value:
        case (Contract() as contract, Model() as model):
            body = {"trade": _encode_trade((contract, model), "trade")}
        case Iterable() if not isinstance(value, str | bytes | dict):
            body = {"trades": [_encode_trade(x, f"trades[{i}]") for i, x in enumerate(value)]}
        case _:
            body = {"object": encode_value(value, type(value).__name__)}
            if not isinstance(body["object"], dict):
                raise TypeError(f"value must be a contract, a model or trades, but is {value!r}")
    return json.dumps({"version": VERSION, **body}, indent=indent, allow_nan=False)


def _encode_trade(trade: object, path: str) -> Any:
    match trade:
        case (Contract() as contract, Model() as model):
            parts = {"contract": contract, "model": model}
            return {name: encode_value(part, f"{path}.{name}") for name, part in parts.items()}
    raise TypeError(f"{path} must be a (contract, model) pair, but is {trade!r}")


def from_json(text: str | bytes, *, classes: Iterable[type] = ()) -> Any:
    """Load what `to_json` saved. Only fdprice's classes and `classes` are built.

    Nothing is imported, and no code in the text is executed.

    Args:
        text: The JSON, as text or as bytes.
        classes: Your own dataclasses that the text may name.
    """
    _checks.check_instance("text", text, (str, bytes), "JSON, as str or bytes")
    known = index_classes(classes)
    if isinstance(text, bytes):
        text = text.decode(json.detect_encoding(text))
    found = list(read_document(Scanner(io.StringIO(text.removeprefix("\ufeff")).read)))
    if found and found[0][0] == "object":
        return decode_value(
            _checks.check_instance("object", found[0][1], dict, "a JSON object"), "object", known
        )
    trades = [decode_trade(data, path, classes=known) for path, data, _ in found]
    return trades[0] if found and found[0][0] == "trade" else trades


def read_document(scanner: Scanner) -> Iterator[tuple[str, Any, int]]:
    """Yield the JSON path, the data and the line number of each trade, or of the one object."""
    if scanner.peek_character() != "{":
        scanner.raise_error(f'a trade file has the form {{"version": {VERSION}, "trades": [...]}}')
    seen: list[str] = []
    for _ in scanner.iter_entries("{}"):
        name = scanner.read_value()
        if not isinstance(name, str) or name in seen:
            scanner.raise_error(
                f"not valid JSON: {name!r} is not a string, or repeats a field name"
            )
        check_fields({name: None}, "the file", ("version", *_CONTENTS), ())
        seen.append(name)
        scanner.read_delimiter(":")
        if name == "version":
            _check_version(scanner.read_value())
        elif name == "trades":
            for i, _ in enumerate(scanner.iter_entries("[]")):
                line = scanner.line
                yield f"trades[{i}]", scanner.read_value(), line
        else:
            line = scanner.line
            yield name, scanner.read_value(), line
    scanner.read_delimiter("")
    if "version" not in seen:
        raise ValueError(f'the file lacks its version: add "version": {VERSION}')
    if len(seen) != 2:
        raise ValueError(f"the file must have just one of the fields {', '.join(_CONTENTS)}")


def _check_version(version: object) -> None:
    if version != VERSION or isinstance(version, bool):
        newer = isinstance(version, int) and version > VERSION
        advice = ": a newer fdprice wrote it" if newer else ""
        raise ValueError(f"the file's version must be {VERSION}, but is {version!r}{advice}")


def decode_trade(
    data: Any, path: str, model: Model | None = None, classes: Classes = NO_CLASSES
) -> tuple[Contract, Model]:
    """`model`, if given, replaces the trade's own model, which is then optional."""
    _checks.check_instance(path, data, dict, "an object with a contract and a model")
    check_fields(data, path, _TRADE_FIELDS, ("contract",) if model else ("contract", "model"))
    contract = decode_value(data["contract"], f"{path}.contract", classes)
    model = model or decode_value(data["model"], f"{path}.model", classes)
    _checks.check_instance(f"{path}.contract", contract, Contract, "a contract, such as Vanilla")
    _checks.check_instance(f"{path}.model", model, Model, "a model, such as BlackScholes")
    return contract, model

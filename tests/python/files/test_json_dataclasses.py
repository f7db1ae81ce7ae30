"""Users' dataclasses in trade files."""

import enum
import json
import sys
from dataclasses import InitVar, dataclass, field, make_dataclass
from datetime import UTC, date, datetime

import numpy as np
import pytest

import fdprice as fd


@dataclass(frozen=True)
class Leg:
    type: str
    weight: float = 1.0


@dataclass(frozen=True)
class Vanilla(fd.Contract):
    """Has the name of a built-in contract."""

    value: object
    derived: int = field(init=False, default=7)

    def terms(self, market):
        raise NotImplementedError


def round_trip(value):
    return fd.from_json(fd.to_json(value), classes=[Vanilla, Leg])


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, 3, 0.1, "call", "2027-01-08", "2027-13-45 is no date", (), [], {}),
        *(date(2027, 1, 8), datetime(2027, 1, 8), datetime(2027, 1, 8, 16, tzinfo=UTC)),
        ([True, False], (date(2027, 1, 8), "2027-01-08")),
        {date(2027, 1, 8): 1.5, "text": [1], 2: None},
        frozendict({"list": ()}),
        (Leg("fixed"), fd.Vanilla("put", 100, date(2027, 1, 8)), fd.Schedule(2, "30/360")),
    ],
    ids=repr,
)
def test_dataclass_field_round_trips_with_its_type(value):
    loaded = round_trip(Vanilla(value))
    assert loaded == Vanilla(value)
    assert repr(loaded) == repr(Vanilla(value))


@pytest.mark.parametrize(
    "array",
    [np.eye(2), np.arange(3), np.array(["call", "put"]), np.array(["2027-01-08"], "M8[D]")],
)
def test_dataclass_array_round_trips(array):
    np.testing.assert_array_equal(round_trip(Vanilla(array)).value, array, strict=True)


def test_dataclass_round_trips_inside_built_in_trade():
    trades = [(fd.Barrier(Vanilla(1), upper=120), fd.BlackScholes(100, 0.04, 0.2))]
    assert round_trip(trades) == trades


@pytest.mark.parametrize("name", ["Vanilla", "this.Vanilla", ["Leg"]])
def test_from_json_builds_only_passed_classes(name):
    text = json.dumps({"version": 1, "object": {"class": name, "value": 1}})
    with pytest.raises(ValueError, match=r"has the class .*(Vanilla|Leg).*classes"):
        fd.from_json(text, classes=[Leg])
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "a Vanilla, lacks the field 'value'"),
        ({"value": 1, "derived": 2}, "unknown field 'derived'"),
        ({"value": {"dict": [1]}}, "object.value must hold pairs"),
        ({"value": {"array": {"dtype": "int64", "values": ["a"]}}}, "must hold an array of int64"),
    ],
)
def test_from_json_names_invalid_dataclass_field(fields, message):
    text = json.dumps({"version": 1, "object": {"class": "Vanilla", **fields}})
    with pytest.raises(ValueError, match=message):
        fd.from_json(text, classes=[Vanilla])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({1}, r"Vanilla\.value is a set"),
        (enum.IntEnum("Side", "BUY").BUY, r"Vanilla\.value is an Enum"),
        ((1, np.inf), r"Vanilla\.value\[1\] must be finite"),
        (make_dataclass("Partial", [("seed", InitVar[int])])(1), "'seed' is not a field"),
    ],
)
def test_to_json_names_unsupported_field(value, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.to_json(Vanilla(value))


def test_from_json_rejects_invalid_classes():
    text = fd.to_json(Vanilla(1))
    with pytest.raises(TypeError, match=r"classes\[0\] must be a dataclass"):
        fd.from_json(text, classes=[dict])
    with pytest.raises(ValueError, match="distinct names, but two are Leg"):
        fd.from_json(text, classes=[Leg, make_dataclass("Leg", [])])

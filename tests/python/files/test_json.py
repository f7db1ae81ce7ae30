import io
import json
import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

import fdprice as fd
import trade_examples
from fdprice._files._json._documents import read_document
from fdprice._files._json._records import get_record_classes
from fdprice._files._json._scanner import Scanner

PUT = fd.Vanilla("put", 100, 1.0, "american")
STOCK = fd.BlackScholes(100, 0.03, 0.15)


def to_date(days):
    return date(2026, 1, 2) + timedelta(days)


@pytest.mark.parametrize(
    "record",
    [*trade_examples.build_records(), *trade_examples.build_records(to_date)],
    ids=lambda record: type(record).__name__,
)
def test_record_round_trips_through_json(record):
    assert fd.from_json(fd.to_json(record)) == record


def test_examples_cover_every_built_in_record():
    text = "".join(map(fd.to_json, trade_examples.build_records()))
    assert set(get_record_classes()) - set(re.findall(r'"type": "(\w+)"', text)) == {"LocalVol"}


@pytest.mark.parametrize("trades", [(PUT, STOCK), [], [(PUT, STOCK)], [(PUT, STOCK)] * 2])
def test_json_round_trip_preserves_trade_list_shape(trades):
    assert fd.from_json(fd.to_json(trades, indent=None)) == trades


def test_json_round_trip_preserves_time_and_zone():
    for expiry in (datetime(2027, 1, 15, 16), datetime(2027, 1, 15, 21, tzinfo=UTC)):
        assert fd.from_json(fd.to_json(PUT.replace(expiry=expiry))).expiry == expiry


def test_from_json_reads_version_1_file():
    trades = fd.from_json((Path(__file__).parents[1] / "data" / "trades_v1.json").read_bytes())
    results = fd.price_many(trades, as_of=date(2026, 1, 2), tol=1e-4)
    # An American put, BENCHOP's up-and-out call, and Hull and White's (1990) bond.
    assert [r.value for r in results] == pytest.approx([4.820644, 3.294087, 15.210631], abs=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_from_json_decodes_bytes(encoding):
    assert fd.from_json(fd.to_json(PUT).encode(encoding)) == PUT


def test_read_document_is_independent_of_block_boundaries():
    document = json.loads(fd.to_json([(PUT, STOCK)] * 2))
    document["trades"][0]["id"] = 'brackets ]}, a quote " and a backslash \\'
    text = json.dumps(document, sort_keys=True)
    assert fd.from_json(text) == [(PUT, STOCK)] * 2
    for size in range(1, 40):
        stream = io.StringIO(text)
        scanner = Scanner(lambda _, stream=stream, size=size: stream.read(size))
        assert [trade for _, trade, _ in read_document(scanner)] == document["trades"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Vanilla"', '"vanila"', r"trade.contract has the unknown type 'vanila'. .* 'Vanilla'\?"),
        ('"Vanilla"', '"os.system"', "unknown type 'os.system'"),
        ('"Vanilla"', '"price"', "unknown type 'price'"),
        ('"strike"', '"strke"', r"unknown field 'strke'. Did you mean 'strike'\?"),
        ('"model"', '"modle"', r"Did you mean 'model'\?"),
        ('"trade"', '"trad"', r"Did you mean 'trade'\?"),
        ('"strike": 100.0,', "", "lacks the field 'strike'"),
        ('"strike": 100.0', '"strike": 1, "strike": 2', "'strike' is given twice"),
        ('"strike": 100.0', '"strike": "100"', "trade.contract: strike must be a number"),
        ('"strike": 100.0', '"strike": [true, 2]', "must not hold true or false"),
        ('"strike": 100.0', '"strike": ' + "9" * 5000, "strike must be finite"),
        ('"vol": 0.15', '"vol": NaN', "trade.model: vol must be finite"),
        ('"expiry": 1.0', '"expiry": "2027-02-30"', "expiry must be a real date"),
        ('"version": 1', '"version": 2', "a newer fdprice wrote it"),
        ('"version": 1,', "", "lacks its version"),
        ('"put",', '"put"', "line 7: not valid JSON"),
        ('"put"', "[" * 100_000, "nest at most 32 deep"),
        ('"put"', '"' + "x" * 200_000 + '"', "at most 131,072 characters"),
    ],
    ids=lambda text: text[:24],
)
def test_from_json_error_names_cause(old, new, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.from_json(fd.to_json((PUT, STOCK)).replace(old, new))


def test_from_json_rejects_truncated_file():
    text = fd.to_json([(PUT, STOCK)], indent=None)
    for end in range(len(text)):
        with pytest.raises(ValueError, match="line 1"):
            fd.from_json(text[:end])


def test_to_json_rejects_functions_and_custom_classes():
    class CustomVanilla(fd.Vanilla):
        pass

    with pytest.raises(TypeError, match=r"vol\.function is a Python function.*LocalVolTable"):
        fd.to_json(STOCK.replace(vol=fd.LocalVol(lambda spots, t: 0.2)))
    with pytest.raises(TypeError, match=r"upper is a Python function.*Steps"):
        fd.to_json(fd.Barrier(PUT, upper=lambda t: 120.0))
    with pytest.raises(TypeError, match="only fdprice's own classes"):
        fd.to_json(CustomVanilla("put", 1, 1))

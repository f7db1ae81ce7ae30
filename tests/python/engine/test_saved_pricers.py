"""A saved pricer gives the same bits wherever it is loaded, and an invalid file is rejected."""

import json
import os
import pickle
import subprocess
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import fdprice as fd
from fdprice.protocol import Terms, maximum
from saved_trades import CALL, CURVE, PRICER_DIRECTORY, PUT, STOCK, TRADES, build_trade

BUILD = Path(os.environ.get("FDPRICE_BUILD_DIR", PRICER_DIRECTORY.parents[1] / "build/dev"))
PROGRAM = BUILD / "tests/cpp/saved_pricer"


class Straddle(fd.Contract):
    def __init__(self, strike):
        self.strike = strike

    def terms(self, market):
        gain, terms = market.spot - self.strike, Terms(market, 1.0)
        terms.layer().set(terms.expiry, maximum(gain, -gain))
        return terms


ALL_TRADES = TRADES | {
    "own_contract": build_trade(Straddle(95.0), STOCK, "strike spot", greeks="vega"),
    "convertible": build_trade(fd.Convertible(fd.Bond(3, 100, 0.03), 0.9), STOCK, greeks="all"),
    "swaption": build_trade(
        fd.Swaption(fd.Swap(1, 4, 0.04, 2, 100), [1, 2, 3]),
        fd.HullWhite(CURVE, 0.03, 0.01),
        "sigma",
        greeks="all",
    ),
    "future": build_trade(PUT, fd.Black(100, 0.04, 0.3), "forward vol", greeks="rho"),
    "stochastic_rate": build_trade(
        CALL, STOCK.replace(rate=fd.Vasicek(0.03, 0.3, 0.05, 0.01)), tol=5e-2, greeks="rho"
    ),
}


def list_numbers(result):
    """Each result and its error, in the order in which the C++ program prints them."""
    values = {name: getattr(result, name) for name in ("value", "delta", "gamma", "theta")}
    errors = {"value": result.error, **result.errors}
    pairs = [(x, errors[name]) for name, x in (values | result.sensitivities).items()]
    return np.moveaxis(np.reshape(pairs, (len(pairs), 2, -1)), -1, 0).reshape(-1, 2)


def shift_first_input(name):
    """A new value for the trade's first input."""
    contract, model, inputs, _ = ALL_TRADES[name]
    first = inputs.split()[0]
    return {first: 1.03 * getattr(model if hasattr(model, first) else contract, first)}


@pytest.mark.parametrize("name", ALL_TRADES)
def test_loaded_and_unpickled_pricers_are_bit_identical(name, tmp_path):
    pricer = ALL_TRADES[name].compile_pricer()
    pricer.save(tmp_path / "trade.json")
    expected = pricer(**shift_first_input(name))
    for copy in (fd.Pricer.load(tmp_path / "trade.json"), pickle.loads(pickle.dumps(pricer))):
        result = copy(**shift_first_input(name))
        np.testing.assert_array_equal(list_numbers(result), list_numbers(expected))
        assert (copy.inputs, result.transform) == (pricer.inputs, expected.transform)


@pytest.mark.skipif(not PROGRAM.exists(), reason="the C++ examples are not built")
@pytest.mark.parametrize("name", ALL_TRADES)
def test_cpp_program_is_bit_identical(name, tmp_path):
    pricer = ALL_TRADES[name].compile_pricer()
    pricer.save(tmp_path / "trade.json")
    settings = [f"{key}={value!r}" for key, value in shift_first_input(name).items()]
    output = subprocess.check_output([PROGRAM, tmp_path / "trade.json", *settings], text=True)
    # Python reports `fit_theta` only as a part of theta.
    lines = [line for line in output.splitlines() if not line.startswith("fit_theta")]
    actual = [[float(token) for token in line.split()[1::2]] for line in lines]
    np.testing.assert_array_equal(actual, list_numbers(pricer(**shift_first_input(name))))


def test_saved_trades_cover_coordinate_transforms():
    transforms = {name: TRADES[name].compile_pricer()().transform for name in ("asian", "basket")}
    assert transforms == {"asian": "numeraire", "basket": "rotate"}


@pytest.mark.parametrize("name", TRADES)
def test_version_1_file_prices_its_trade(name):
    contract, model, _, keywords = TRADES[name]
    loaded = fd.Pricer.load(PRICER_DIRECTORY / f"{name}.json", threads=1)(**shift_first_input(name))
    method = keywords.get("method")
    uncompiled = fd.price(
        contract, model.replace(**shift_first_input(name)), tol=1e-3, method=method, threads=1
    )
    np.testing.assert_allclose(loaded.value, uncompiled.value, atol=1e-2, rtol=0)


def test_unpickled_pricer_accepts_dates():
    today, curve = (
        date(2026, 1, 2),
        fd.ZeroCurve([date(2026, 7, 2), date(2027, 1, 2)], [0.02, 0.03]),
    )
    pricer = fd.compile(CALL, STOCK.replace(rate=curve), "rate", as_of=today)
    higher = curve.replace(rates=[0.03, 0.05])
    assert pickle.loads(pickle.dumps(pricer))(rate=higher).value == pricer(rate=higher).value


def test_pricer_save_rejects_python_callback(tmp_path):
    skew = fd.LocalVol(lambda spot, time: 0.2 + 0.1 * np.exp(-np.asarray(spot) / 100))
    pricer, path = fd.compile(CALL, STOCK.replace(vol=skew), "spot"), tmp_path / "trade.json"
    path.write_text("as it was")
    with pytest.raises(ValueError, match="Python callback, cannot be saved"):
        pricer.save(path)
    assert path.read_text() == "as it was"


TEXT = (PRICER_DIRECTORY / "call.json").read_text()


def replace_fields(**fields):
    return json.dumps(json.loads(TEXT) | fields).encode()


FAULTS = {
    "empty": (b"", "cut short"),
    "half": (TEXT[: len(TEXT) // 2].encode(), "cut short"),
    "deep": (b"[" * 10**6, "too deep"),
    "many values": (b"[" + b"0," * 16_000_001 + b"0]", "too large"),
    "a trade file": (fd.to_json(CALL).encode(), "must be a saved pricer"),
    "UTF-16": (TEXT.encode("utf-16"), "must be in UTF-8"),
    "later": (replace_fields(version=3), "version 3, .* upgrade"),
    "unknown field": (replace_fields(frozn=True), "unknown field frozn"),
    "no formulas": (replace_fields(formulas=[]), "index of an earlier formula"),
    "too few inputs": (replace_fields(values=[100.0]), "input"),
    "stray column": (replace_fields(columns=[{"input": 99, "values": [1.0]}]), "unknown input 99"),
    "oversized batch": (replace_fields(shape=[10**9]), "columns must not be empty"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_pricer_load_error_names_cause(fault, tmp_path):
    text, cause = FAULTS[fault]
    (tmp_path / "trade.json").write_bytes(text)
    with pytest.raises(ValueError, match=cause):
        fd.Pricer.load(tmp_path / "trade.json")


def test_pricer_load_accepts_reformatted_file(tmp_path):
    text = json.dumps(json.loads(TEXT), indent=2).replace("\n", "\r\n")
    (tmp_path / "trade.json").write_bytes(text.encode("utf-8-sig"))
    original = fd.Pricer.load(PRICER_DIRECTORY / "call.json")
    assert fd.Pricer.load(tmp_path / "trade.json")().value == original().value

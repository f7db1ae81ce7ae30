"""Results print as tables, render in a notebook and convert to pandas."""

import math
import sys

import numpy as np
import pytest

import fdprice as fd

STOCK = fd.BlackScholes(100, 0.05, 0.25)


def test_table_aligns_text_left_and_numbers_right():
    columns = {"name": ["a", "bbbbb"], "n": [1, 20], "x": [-1e-9, 12.5], "y": [math.nan, 0.5]}
    table = fd.Table(columns, title="Title", note="Note", formats={"y": ".1e"})
    assert str(table).splitlines() == [
        "Title",
        "name    n         x        y",
        "-----  --  --------  -------",
        "a       1   0.00000        -",
        "bbbbb  20  12.50000  5.0e-01",
        "Note",
    ]


def test_table_iterates_over_column_names():
    table = fd.Table({"a": [1], "b": [2]})
    assert list(table) == ["a", "b"]
    assert "c" not in table


def test_table_escapes_html():
    assert "<td>a&lt;b</td>" in fd.Table({"x": ["a<b"]})._repr_html_()


def test_table_rejects_ragged_columns():
    with pytest.raises(ValueError, match="one length"):
        fd.Table({"x": [1], "y": [1, 2]})


def test_batch_result_prints_truncated_and_converts_in_full():
    strikes = np.linspace(80, 120, 60).reshape(3, 20)
    result = fd.price(fd.Vanilla("put", strikes, 1), STOCK, greeks=["vega"])
    lines = str(result).splitlines()
    assert lines[0].split() == ["value", "error", "converged", "delta", "gamma", "theta", "vega"]
    assert len(lines) < 25
    assert float(lines[-2].split()[0]) == pytest.approx(result.value[-1, -1], abs=1e-5)
    assert result._repr_html_().count("<tr>") == 22
    assert result.to_pandas()["vega"].tolist() == result.vega.ravel().tolist()


def test_empty_result_prints_header():
    assert str(fd.price(fd.Vanilla("put", np.array([]), 1), STOCK)).split()[0] == "value"


def test_multi_factor_result_shows_all_greeks_and_iterations():
    pair = fd.MultiAsset([100, 90], 0.05, [0.2, 0.3], 0.4)
    method = fd.FiniteDifference([21, 11], 4, solver="sor")
    result = fd.price(fd.Basket("call", 95, 1, [0.5, 0.5]), pair, method=method, solution=True)
    assert result.table()["gamma_01"] == result.gammas[0][1]
    assert str(result).endswith(f"on 21 x 11 nodes, 4 steps, {result.iterations} iterations")
    frame = result.solution.table().to_pandas().set_index(["factor_0", "factor_1"])
    assert frame.loc[(100, 90), "value"] == pytest.approx(result.value)


def test_to_pandas_names_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"fdprice\[pandas\]"):
        fd.Table({"x": [1]}).to_pandas()

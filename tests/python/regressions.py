"""The stored inputs of cases that once missed their tolerance or their error estimate.

Each entry of data/regression_cases.json has a trade file as `document`, a `tol`, and as `expected`
the value of its formula in families.py. That is null where the reference must be a tighter solve.
"""

import json
from pathlib import Path
from typing import NamedTuple

import fdprice as fd

ENTRIES = json.loads((Path(__file__).parent / "data" / "regression_cases.json").read_text())


class RegressionCase(NamedTuple):
    contract: fd.Contract
    model: fd.Model
    tol: float
    expected: float | None


def load_case(name):
    entry = ENTRIES[name]
    contract, model = fd.from_json(json.dumps(entry["document"]))
    return RegressionCase(contract, model, entry["tol"], entry["expected"])


def list_cases(prefix):
    names = [name for name in ENTRIES if name.startswith(prefix)]
    assert names, f"no regression case starts with {prefix!r}"
    return names

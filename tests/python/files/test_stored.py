"""What an earlier release stored still opens, with every argument."""

import json
import pickle
from pathlib import Path

import pytest

import fdprice as fd

DIRECTORY = Path(__file__).parents[1] / "data" / "stored"


def is_subset(stored, current):
    """A later release may add fields, and must keep every stored one."""
    if isinstance(stored, dict):
        return all(is_subset(value, current[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return all(map(is_subset, stored, current, strict=True))
    return stored == current


@pytest.mark.parametrize("commit", ["5c6181e", "93d6f3c"])
def test_stored_records_keep_every_argument(commit):
    records = pickle.loads((DIRECTORY / f"records_{commit}.pickle").read_bytes())
    documents = (DIRECTORY / f"records_{commit}.jsonl").read_text().splitlines()
    for record, document in zip(records, documents, strict=True):
        assert fd.from_json(document) == record
        assert is_subset(json.loads(document)["object"], json.loads(fd.to_json(record))["object"])


def test_stored_pricer_matches_black_scholes():
    pricer = pickle.loads((DIRECTORY / "pricer_93d6f3c.pickle").read_bytes())
    assert pricer(spot=100).value == pytest.approx(10.450584, abs=1e-4)

"""The compiled loops over cells agree with Python's own csv, float and format."""

import csv
import io
import random
from types import SimpleNamespace

import numpy as np

from fdprice._files._source import Source
from fdprice._files._tables import _delimited
from fdprice._files._tables._cells import Cells, is_blank


def limit_reads(source, size):
    """A source that returns at most `size` characters from each read."""
    return SimpleNamespace(read=lambda _: source.read(size))


def test_read_delimited_matches_csv_module_across_block_boundaries():
    rng = random.Random(1)
    for _ in range(300):
        pieces = rng.choices(["a", "é", ",", ",", '"', '""', "\n", "\r\n", "\r", "1.5"], k=25)
        text = "".join(pieces) + '"\n' * 2 + "end"
        reader, expected, line = csv.reader(io.StringIO(text, newline="")), [], 1
        for cells in reader:
            expected += [(line, cells)] * (not is_blank(cells))
            line = reader.line_num + 1
        if expected[-1][1] != ["end"]:  # a quotation mark is left open
            continue
        source = Source("text", io.BytesIO(text.encode()), None, print)
        source = limit_reads(source, rng.randint(1, 40))
        _, blocks = _delimited.read_delimited(source, lambda cells: 0)
        assert [
            (n, rows.get_row_texts(i)) for rows in blocks for i, n in enumerate(rows.lines)
        ] == expected


def test_cells_parse_and_format_numbers_as_python_does():
    rng = np.random.default_rng(1)
    numbers = rng.standard_normal(2000) * 10.0 ** rng.integers(-9, 15, 2000)
    for template in ("{!r}", "{:.4f}", " {:+.0f} ", "{:.6E}"):
        texts = [template.format(x) for x in numbers.tolist()]
        assert Cells.from_texts(texts).parse_numbers()[0].tolist() == list(map(float, texts))
    powers = 10.0 ** np.arange(-14, 14)
    edges = np.outer([1, 1 - 1e-16, 1 - 4e-13, 1 - 4e-8, 1.5, -2.0000005], powers).ravel()
    for values in (numbers, numbers.round(2) + 0.0, edges):
        for digits in (7, 12):
            assert Cells.from_numbers(values, digits).to_texts() == [
                f"{x:.{digits}g}" for x in values
            ]


def test_cells_parse_only_plain_numbers():
    texts = ["", ".", "-", "1e", "1.2.3", "--1", "nan", "inf", "0x10", "1_0", "1 2", "5%", "1\x002"]
    assert np.isnan(Cells.from_texts(texts).parse_numbers()).all()
    by_comma = Cells.from_texts(["1.250", "0.250", "1250.250", "12"]).parse_numbers()[1]
    np.testing.assert_array_equal(by_comma, [1250, np.nan, np.nan, 12])

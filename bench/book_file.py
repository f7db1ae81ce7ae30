"""Time `fdprice price` on a long CSV book, against `fd.price` on the same options in memory.

    python bench/book_file.py [--rows N]

The difference is the cost of reading and writing. European options are the fastest to price, so
they maximize that fraction.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import fdprice as fd
from fdprice._cli import main as run_command

TODAY = np.datetime64("2026-01-02")


def write_book(path: Path, rows: int) -> tuple[fd.Vanilla, fd.BlackScholes]:
    rng = np.random.default_rng(1)
    days = rng.integers(30, 730, rows)
    book = {
        "id": np.arange(rows),
        "kind": rng.choice(["call", "put"], rows),
        "spot": rng.uniform(80, 120, rows).round(2),
        "strike": rng.integers(70, 130, rows),
        "expiry": TODAY + days.astype("timedelta64[D]"),
        "rate": rng.uniform(0.01, 0.06, rows).round(4),
        "vol": rng.uniform(0.1, 0.5, rows).round(4),
        "dividend_yield": rng.uniform(0, 0.03, rows).round(4),
    }
    with path.open("w") as file:
        print(*book, sep=",", file=file)
        cells = zip(*(column.astype(str).tolist() for column in book.values()), strict=True)
        file.writelines(",".join(row) + "\n" for row in cells)
    market = (book[name] for name in ("spot", "rate", "vol", "dividend_yield"))
    return fd.Vanilla(book["kind"], book["strike"], days / 365), fd.BlackScholes(*market)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as directory:
        book, priced = Path(directory, "book.csv"), Path(directory, "priced.csv")
        trade = write_book(book, rows)
        flags = ["--as-of", str(TODAY), "--threads", "1", "-o", str(priced)]
        start = time.process_time()
        if run_command(["price", str(book), *flags]):
            raise SystemExit("the book was not priced")
        total = time.process_time() - start
    start = time.process_time()
    fd.price(*trade, threads=1)
    pricing = time.process_time() - start
    print(f"| {rows:,} European options, on one thread | CPU seconds | Share |\n|---|--:|--:|")
    for name, seconds in {"Pricing": pricing, "Reading and writing": total - pricing}.items():
        print(f"| {name} | {seconds:.1f} | {seconds / total:.0%} |")


if __name__ == "__main__":
    main()

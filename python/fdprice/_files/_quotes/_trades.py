"""Pages of trades from a JSON trade file."""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fdprice._files._json import Scanner, decode_trade, read_document
from fdprice._files._quotes._book import Book, BookRequest, TradePage
from fdprice._files._quotes._dividends import DividendFile
from fdprice._files._quotes._holdings import read_label_holdings
from fdprice._files._source import Source
from fdprice._files._spool import Spool
from fdprice._files._tables._cells import Cells
from fdprice._files._tables._delimited import MAX_ROW_LENGTH
from fdprice._inputs import _checks
from fdprice._inputs._batch import group_into_batches
from fdprice._inputs._dated import has_time_of_day
from fdprice._inputs._shapes import collect_array_shapes

# A page ends at this many trades or this many characters, whichever comes first.
_PAGE_TRADES = 4096
_PAGE_CHARACTERS = 4 << 20
_MAX_LABELS = 256


def read_trades(source: Source, request: BookRequest, spool: Spool[Any]) -> Book:
    reader_options = request.reader_options
    if (
        reader_options.columns
        or reader_options.constants
        or reader_options.units
        or reader_options.expiry_time
        or reader_options.premium
    ):
        raise ValueError("JSON trades take no flag about columns, such as --set or --percent")
    scanner = Scanner(source.read, MAX_ROW_LENGTH)
    names: dict[str, None] = {}
    page: list[tuple[str, Any, int]] = []
    count = start = 0
    for path, data, line in read_document(scanner):
        if path == "object":
            raise ValueError("it holds one contract or model, but a trade needs both")
        names.update(dict.fromkeys(_extract_labels(data)))
        if len(names) > _MAX_LABELS:
            raise ValueError(f"line {line}: a file may have at most {_MAX_LABELS} distinct labels")
        page.append((path, data, line))
        count += 1
        if len(page) == _PAGE_TRADES or scanner.characters - start > _PAGE_CHARACTERS:
            spool.add_page(page)
            page, start = [], scanner.characters
    if page:
        spool.add_page(page)
    if request.needs_holdings and "quantity" not in names:
        raise ValueError('the trades have no quantities: give each "labels": {"quantity": ...}')
    pages = (_build_trade_page(page, list(names), request, source) for page in spool)
    return Book(list(names), count, pages)


def _extract_labels(data: Any) -> dict[str, str]:
    """Return the fields of the trade `data` that are copied to the output."""
    if not isinstance(data, dict):
        return {}
    labels = {"id": data["id"]} if "id" in data else {}
    if isinstance(data.get("labels"), dict):
        labels |= data["labels"]
    for part in ("contract", "model"):
        if isinstance(data.get(part), dict):
            labels.setdefault(part, data[part].get("type"))
    if "price" in data:
        labels["price"] = data["price"]
    return {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in labels.items()
        if value is not None
    }


def _build_trade_page(
    entries: list[tuple[str, Any, int]],
    names: list[str],
    request: BookRequest,
    source: Source,
) -> TradePage:
    reader_options, quoted, dividends, shared_model, _ = request
    labels = [_extract_labels(data) for _, data, _ in entries]
    quotes = np.full(len(entries), np.nan)
    rows, contracts, models, problems = [], [], [], {}
    for row, (path, data, _) in enumerate(entries):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", _checks.InputWarning)
                contract, model = decode_trade(data, path, shared_model)
            for warning in caught:
                source.report_note(str(warning.message), True)
            if reader_options.calendar is None and any(
                getattr(x, "_has_dates", 0) for x in (contract, model)
            ):
                raise ValueError(f"{path} has dates: give the day to count from with --as-of")
            if dividends:
                model = _with_dividends(contract, model, dividends, labels[row], path)
            if quoted:
                quotes[row] = _checks.check_scalar(f"{path}.price", data.get("price"))
        except (TypeError, ValueError) as error:
            problems[row] = str(error)
            continue
        rows.append(row)
        contracts.append(contract)
        models.append(model)

    batches = []
    for batch in group_into_batches(contracts, models):
        batch = replace(batch, rows=np.array([rows[i] for i in batch.rows]))
        if len(batch) == 1 and collect_array_shapes("", (batch.contract, batch.model)):
            row = int(batch.rows[0])
            problems[row] = f"{entries[row][0]} holds arrays: give each option as a trade"
        else:
            batches.append(batch)

    def describe_quote_problem(row: int, problem: str) -> str:
        return f"{entries[row][0]}.price is {quotes[row]:.10g}, {problem}"

    cells = [
        Cells.from_texts([trade_labels.get(name, "") for trade_labels in labels]) for name in names
    ]
    holdings = read_label_holdings(labels) if "quantity" in names and not quoted else None
    return TradePage(
        [line for _, _, line in entries],
        cells,
        batches,
        quotes,
        problems,
        describe_quote_problem,
        holdings,
    )


def _with_dividends(
    contract: Any, model: Any, dividends: DividendFile, labels: dict[str, str], path: str
) -> Any:
    if "dividends" not in model._parameters:
        return model
    if "underlying" not in labels:
        raise ValueError(f'{path} needs "labels": {{"underlying": ...}} to match --dividends')
    try:
        listed = dividends.get_schedule(
            labels["underlying"], has_timed_expiry=has_time_of_day(contract)
        )
    except ValueError as error:
        raise ValueError(f"{path} {error}") from None
    if listed and model.dividends:
        raise ValueError(f"{path}.model has dividends of its own, as well as those of --dividends")
    return model.replace(dividends=listed) if listed else model

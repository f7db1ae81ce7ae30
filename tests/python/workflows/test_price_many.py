import math
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from datetime import date, timedelta
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

import fdprice as fd
from fdprice._inputs._batch import group_into_batches

TODAY = date(2026, 1, 2)
PUT = fd.Vanilla("put", 100, 1.0, "american")
STOCK = fd.BlackScholes(100, 0.03, 0.15)
RATES = fd.CIR(0.06, 0.4, 0.1, 0.06)


def generate_trades(count, seed=0):
    rng = np.random.default_rng(seed)
    return [
        (
            fd.Vanilla(rng.choice(["call", "put"]), strike, expiry, "american"),
            fd.BlackScholes(100, 0.04, vol, dividends=[fd.CashDividend(vol, strike / 100)]),
        )
        for strike, expiry, vol in rng.uniform([80, 0.1, 0.1], [120, 2, 0.5], (count, 3))
    ]


def build_mixed_trades():
    curves = [fd.ZeroCurve([1, 2], [0.02, rate]) for rate in (0.03, 0.04)]
    trades = generate_trades(6) + [
        trade
        for x in (0, 1, 2)
        for trade in (
            (fd.Vanilla("put", 95 + x, 1, [0.5, 0.75 + 0.1 * (x > 1)]), STOCK),
            (fd.Vanilla("put", 95, TODAY + timedelta(100 + x)), STOCK.replace(rate=curves[x % 2])),
            (fd.Digital("call", 100 + x, 0.5), STOCK),
            (fd.Barrier(fd.Vanilla("call", 100, 1), upper=125 + x, rebate=x), STOCK),
            (fd.Bond(2 + x // 2, 100, 0.01 * x), RATES),
            (PUT, STOCK.replace(dividends=[fd.CashDividend(0.2 + x / 10, 1)], escrowed=True)),
            (PUT, STOCK),
        )
    ]
    return [trades[i] for i in np.random.default_rng(1).permutation(len(trades))]


def list_values(results):
    return [result.value for result in results]


def test_price_many_matches_single_prices():
    trades = build_mixed_trades()
    results = fd.price_many(iter(trades), as_of=TODAY, greeks=["rho"], tol=1e-2)
    assert len(results) == len(trades)
    for result, trade in zip(results, trades, strict=True):
        single = fd.price(*trade, as_of=TODAY, greeks=["rho"], tol=1e-2)
        for name in ("value", "error", "delta", "gamma", "theta", "rho"):
            assert getattr(result, name) == pytest.approx(getattr(single, name), rel=1e-6, abs=1e-9)
        assert (result.converged, result.nodes, result.scheme) == (
            True,
            single.nodes,
            single.scheme,
        )


def test_price_many_batches_trades_of_same_form():
    dated = [(PUT.replace(expiry=TODAY + timedelta(day)), STOCK) for day in (30, 60, 90)]
    batches = group_into_batches(
        *zip(
            *generate_trades(50), (fd.Bond(5), RATES), *dated, *generate_trades(50, 1), strict=True
        )
    )
    assert sorted(map(len, batches)) == [1, 3, 100]


def test_price_many_keeps_shape_of_array_trade():
    spots = STOCK.replace(spot=[90, 110])
    results = fd.price_many([(PUT, spots), (PUT.replace(strike=90), spots), (PUT, STOCK)])
    np.testing.assert_array_equal(results[1].value, fd.price(PUT.replace(strike=90), spots).value)
    assert [np.shape(value) for value in list_values(results)] == [(2,), (2,), ()]


def test_price_many_returns_none_for_unsupported_greek():
    option, bond = fd.price_many([(PUT, STOCK), (fd.Bond(2), RATES)], greeks=["dividend_rho"])
    assert option.dividend_rho > 0
    assert bond.dividend_rho is None


def test_price_many_raises_or_records_failure():
    trades = [(PUT.replace(expiry=TODAY + timedelta(day)), STOCK) for day in (9, 8, -1, 6, 5)]
    with pytest.raises(ValueError, match=r"trades\[2\]: expiry must be today or later"):
        fd.price_many(trades, as_of=TODAY)
    results = fd.price_many([*trades, (PUT, RATES)], as_of=TODAY, errors="record")
    assert [failure.index for failure in results.failures] == [2, 5]
    assert isinstance(results[5].exception, TypeError)
    assert math.isnan(sum(list_values(results)))
    assert list_values(results[3:5]) == list_values(fd.price_many(trades[3:], as_of=TODAY))


def test_price_many_warns_once_for_unconverged_trades():
    with pytest.warns(fd.ConvergenceWarning, match=r"3 of 3 trades") as caught:
        fd.price_many(generate_trades(3), tol=1e-12, method=fd.FiniteDifference(max_work=1e4))
    assert len(caught) == 1


def test_price_many_reports_progress_only_on_request(capsys):
    calls = []
    fd.price_many(generate_trades(25), chunk_size=10, progress=lambda *call: calls.append(call))
    assert calls == [(10, 25), (20, 25), (25, 25)]
    fd.price_many(generate_trades(3))
    assert capsys.readouterr().err == ""
    fd.price_many(generate_trades(3), progress=True)
    assert "3/3" in capsys.readouterr().err


def test_price_many_submits_chunks_to_executor():
    class CountingExecutor(ThreadPoolExecutor):
        submit_count = 0

        def submit(self, *arguments):
            self.submit_count += 1
            return super().submit(*arguments)

    trades = generate_trades(100)
    with CountingExecutor(2) as pool:
        assert list_values(fd.price_many(trades, executor=pool, chunk_size=30)) == list_values(
            fd.price_many(trades)
        )
        assert len(fd.price_many([], executor=pool)) == 0
    assert pool.submit_count == 4


def test_price_many_records_cancelled_trades_and_keeps_others():
    all_submitted = Event()

    class StoppingExecutor(ThreadPoolExecutor):
        submit_count = 0

        def submit(self, work):
            self.submit_count += 1
            future = super().submit(lambda: started.set() or (all_submitted.wait() and work()))
            if self.submit_count == 4:
                started.wait()
                self.shutdown(wait=False, cancel_futures=True)
                all_submitted.set()
            return future

    trades, started = generate_trades(20), Event()
    results = fd.price_many(trades, executor=StoppingExecutor(1), chunk_size=5, errors="record")
    failed = {failure.index for failure in results.failures}
    assert len(failed) == 15
    for i in set(range(20)) - failed:
        assert results[i].value == fd.price(*trades[i]).value


def test_price_many_does_not_wait_for_closed_dask_client():
    class ClosedClientExecutor(Executor):
        _client = SimpleNamespace(status="closed")

        def submit(self, work):
            return Future()

    with pytest.raises(CancelledError, match="executor stopped"):
        fd.price_many(generate_trades(3), executor=ClosedClientExecutor())


def test_price_many_isolates_unpicklable_trade():
    trades = [*generate_trades(5), (PUT, STOCK.replace(vol=fd.LocalVol(lambda spots, t: 0.2)))]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = fd.price_many(trades, executor=pool, errors="record", chunk_size=10)
    assert [failure.index for failure in results.failures] == [5]
    assert list_values(results[:5]) == list_values(fd.price_many(trades[:5]))


# Dask warns of its own sockets and processes as a cluster loses a worker and closes.
@pytest.mark.filterwarnings("ignore")
def test_price_many_survives_loss_of_dask_worker():
    distributed = pytest.importorskip("distributed")
    trades, progress_counts = generate_trades(600), []
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        worker_pid = next(iter(client.run(os.getpid).values()))
        unfinished = []

        def kill_worker_once(count, total):
            if not progress_counts:
                os.kill(worker_pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                unfinished.extend(task for tasks in client.processing().values() for task in tasks)
            progress_counts.append(count)

        results = fd.price_many(
            trades,
            executor=client.get_executor(),
            chunk_size=10,
            progress=kill_worker_once,
            tol=1e-4,
        )
        assert worker_pid not in client.run(os.getpid, on_error="ignore").values()
    assert unfinished
    assert progress_counts == list(range(10, 601, 10))
    assert list_values(results) == list_values(fd.price_many(trades, tol=1e-4))


@pytest.mark.parametrize(
    ("trades", "keywords", "message"),
    [
        ([(PUT, STOCK), (STOCK, PUT)], {}, r"trades\[1\] must be a \(contract, model\) pair"),
        ((PUT, STOCK), {}, r"trades\[0\] must be a \(contract, model\) pair"),
        (PUT, {}, "trades must be a list"),
        ([], {"executor": 4}, "executor must be"),
        ([], {"errors": "ignore"}, "errors must be one of"),
        ([], {"tol": 0, "errors": "record"}, "tol must be positive"),
        ([(PUT, STOCK)], {"greeks": ["vgea"]}, "Did you mean 'vega'"),
    ],
)
def test_price_many_rejects_invalid_arguments(trades, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fd.price_many(trades, **keywords)


def test_expired_trades_do_not_split_the_valid_ones():
    days = [-1 - i if i % 10 == 3 else 30 + i for i in range(60)]
    trades = [(fd.Vanilla("put", 100, TODAY + timedelta(day)), STOCK) for day in days]
    done = []
    results = fd.price_many(
        trades, as_of=TODAY, errors="record", progress=lambda count, _: done.append(count)
    )
    assert len(done) == 6 + 1  # one outcome for each failure, and one for all the other trades
    assert [failure.index for failure in results.failures] == list(range(3, 60, 10))
    for failure in results.failures:
        assert f"but is {days[failure.index] / 365}" in str(failure.exception)
    for i in (0, 4, 59):
        assert results[i].value == pytest.approx(fd.price(*trades[i], as_of=TODAY).value, abs=1e-9)


def test_fitted_theta_matches_price_in_rows_tables_and_pickles():
    model = fd.HullWhite(fd.ZeroCurve([1, 5], [0.02, 0.04]), 0.05, 0.01)
    bonds = [fd.Bond(3, coupon=0.03), fd.Bond(3, coupon=0.05), fd.Bond(2, coupon=0.04, frequency=1)]
    expected = pytest.approx([fd.price(bond, model).theta for bond in bonds], abs=1e-9)
    trades = [(bond, model) for bond in bonds]
    assert [result.theta for result in fd.price_many(trades)] == expected
    assert fd.price_many(trades).table()["theta"] == expected
    assert [x.theta for x in pickle.loads(pickle.dumps(fd.price_many(trades)))] == expected

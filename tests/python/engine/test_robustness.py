"""Signals, callbacks, threads, forks and memory."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fdprice as fd

PUTS = fd.Vanilla("put", np.linspace(80, 120, 70), 1, "american")
requires_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and fork")

# Each would take minutes.
LONG_SOLVES = {
    "many steps": "put, stock, method=fd.FiniteDifference(1000, 10**8)",
    "many nodes": "put, stock, method=fd.FiniteDifference(10**6, 10**5, 'bdf2')",
    "psor": "put, stock, method=fd.FiniteDifference(10**5, 1000, exercise='psor')",
    "batch": "put.replace(strike=np.linspace(80, 120, 10**5)), stock, tol=1e-6, threads=1",
    "threads": "put.replace(strike=np.linspace(80, 120, 10**5)), stock, tol=1e-6, threads=3",
}


@requires_posix
def test_interrupt_stops_long_solve_within_one_cpu_second(run_python):
    """Delays are in CPU time, so that the machine's load does not affect them."""
    output = run_python(f"""
        import signal, time, numpy as np, fdprice as fd
        put, stock = fd.Vanilla("put", 100, 1, "american"), fd.BlackScholes(100, 0.05, 0.2)
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        for arguments in {list(LONG_SOLVES.values())}:
            start = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, 0.2)
            try:
                eval(compile(f"fd.price({{arguments}})", "solve", "eval"))
            except KeyboardInterrupt:
                print(time.process_time() - start - 0.2)
        assert fd.price(put, stock).converged
    """)
    delays = dict(zip(LONG_SOLVES, map(float, output.split()), strict=True))
    assert {name: delay for name, delay in delays.items() if delay > 1} == {}


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("kind", [ZeroDivisionError, TypeError, ValueError, KeyboardInterrupt])
def test_callback_exception_propagates_unchanged(kind, threads):
    exception, calls = kind("mine"), iter(range(10**9))

    def compute_vol(spots, t):
        if next(calls) == 500:
            raise exception
        return 0.2

    with pytest.raises(kind) as caught:
        fd.price(PUTS, fd.BlackScholes(100, 0.05, fd.LocalVol(compute_vol)), threads=threads)
    assert caught.value is exception
    assert caught.traceback[-1].name == "compute_vol"


def test_callback_may_call_price_and_retain_arguments():
    put, retained = PUTS.replace(strike=100), []

    def compute_vol(spots, t):
        retained.append((spots, spots.copy()))
        return fd.price(put.replace(strike=100.25, expiry=0), fd.BlackScholes(100, 0, 0)).value

    nested = fd.price(put, fd.BlackScholes(100, 0.05, fd.LocalVol(compute_vol)), tol=1e-2).value
    assert nested == pytest.approx(fd.price(put, fd.BlackScholes(100, 0.05, 0.25)).value, abs=1e-2)
    assert all(np.array_equal(*pair) for pair in retained)


def test_concurrent_calls_match_serial_results():
    vols = [*np.linspace(0.1, 0.5, 14), *[fd.LocalVol(lambda spots, t: 2 / np.sqrt(spots))] * 2]

    def compute_values(vol):
        puts = PUTS.replace(strike=[95, 105]) if isinstance(vol, fd.LocalVol) else PUTS
        return fd.price(puts, fd.BlackScholes(100, 0.05, vol), threads=2).value.tolist()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(compute_values, vols[::-1])) == list(map(compute_values, vols[::-1]))


@requires_posix
def test_price_works_after_fork(run_python):
    output = run_python("""
        import os, numpy as np, fdprice as fd
        def sum_prices():
            puts = fd.Vanilla("put", np.linspace(80, 120, 500), 1, "american")
            return fd.price(puts, fd.BlackScholes(100, 0.05, 0.2), threads=4).value.sum()
        before = sum_prices()
        if os.fork() == 0:
            os._exit(0 if sum_prices() == before else 1)
        print(os.wait()[1])
    """)
    assert int(output) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_constant_over_100_000_calls(run_python):
    output = run_python("""
        import contextlib, gc, fdprice as fd
        put, stock = fd.Vanilla("put", 100, 1, "american"), fd.BlackScholes(100, 0.05, 0.2)
        tiny = fd.FiniteDifference(9, 1)
        def measure_kilobytes(rounds):
            for i in range(rounds):
                if i % 50 == 0:
                    gc.collect()  # empties Python's free lists of tuples, which fill slowly
                for _ in range(96):
                    fd.price(put, stock, method=tiny)
                fd.price(put.replace(strike=[90, i]), stock, method=tiny, greeks="vega")
                fd.price(put, stock, method=tiny, solution=True)
                fd.price(put, stock.replace(vol=fd.LocalVol(lambda s, t: 0.2)), method=tiny)
                with contextlib.suppress(ZeroDivisionError):
                    fd.price(put, stock.replace(vol=fd.LocalVol(lambda s, t: 1 / 0)), method=tiny)
            lines = open("/proc/self/smaps")  # VmRSS is only good to 128 kB for each processor
            return sum(int(line.split()[1]) for line in lines if line.startswith("Rss:"))
        print(measure_kilobytes(100), measure_kilobytes(900))
    """)
    warm, after = map(int, output.split())
    assert after - warm < 500

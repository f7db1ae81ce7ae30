"""Interpreter shutdown during a solve, and the CPU quota of a container."""

import subprocess
import sys

import pytest

from fdprice._engine import _cores

DAEMON = """
import threading, time
import fdprice as fd

put, stock = fd.Vanilla("put", 100, 1, "american"), fd.BlackScholes(100, 0.05, 0.2)
callbacks = threading.Semaphore(0)

def compute_vols(spots, t):
    callbacks.release()
    return 0.2 + 0 * spots

skewed = stock.replace(vol=fd.LocalVol(compute_vols))
calls = [
    lambda: fd.price(put, stock),
    lambda: fd.price(put, stock, method=fd.FiniteDifference(1000, 10**8)),
    lambda: fd.price(put.replace(strike=[90, 100, 110]), skewed, threads=2),
    lambda: fd.price(put, stock, method=fd.Lattice(500)),
]

started = threading.Barrier(len(calls) + 1)

def repeat_call(call):
    started.wait()
    while True:
        call()

class SlowFinalizer:
    def __del__(self, sum=sum, range=range):
        sum(range(10**7))  # the solves keep running while the interpreter finalizes

for call in calls:
    threading.Thread(target=repeat_call, args=(call,), daemon=True).start()
started.wait()
for _ in range(50):
    callbacks.acquire()
time.finalizer = SlowFinalizer()
"""


def test_python_exits_cleanly_while_daemon_threads_price():
    process = subprocess.run(
        [sys.executable, "-c", DAEMON], capture_output=True, text=True, timeout=60
    )
    assert (process.returncode, process.stderr) == (0, "")


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        (
            "5:memory:/x\n4:cpu,cpuacct:/docker/x",
            {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"},
            0.5,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_cpu_quota_reads_cgroup_v1_and_v2(tmp_path, groups, files, quota):
    contents = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _cores.read_cpu_quota(str(tmp_path)) == quota


@pytest.mark.parametrize(("quota", "threads"), [(None, 64), (0.5, 1), (2.5, 3), (100, 64)])
def test_default_thread_count_respects_cpu_quota(monkeypatch, quota, threads):
    monkeypatch.setattr("os.process_cpu_count", lambda: 64)
    monkeypatch.setattr(_cores, "read_cpu_quota", lambda: quota)
    assert _cores.count_available_cores() == threads

import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from fdprice._files._atomic import write_atomically


def write_bytes(path, contents):
    with write_atomically(path) as stream:
        stream.write(contents)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


def test_write_atomically_keeps_mode_and_symlink(path):
    path.chmod(0o640)
    (link := path.with_name("link")).symlink_to("file")
    write_bytes(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)


def test_write_atomically_creates_symlink_target_with_default_mode(path):
    (link := path.with_name("link")).symlink_to("target")
    write_bytes(link, b"new")
    assert path.with_name("target").read_bytes() == b"new"
    assert link.stat().st_mode == path.stat().st_mode


def test_write_atomically_rejects_read_only_file(path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root ignores the mode
    with pytest.raises(PermissionError, match=path.name):
        write_bytes(path, b"new")
    assert path.read_bytes() == b"old"


def test_write_atomically_works_in_worker_thread(path):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write_bytes, path, b"new").result()
    assert path.read_bytes() == b"new"


def test_write_atomically_writes_to_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_bytes(pipe, b"new")
        assert reader.read() == b"new"


def test_write_atomically_appends_to_open_descriptor(path):
    with path.open("ab") as stream:
        write_bytes(f"/dev/fd/{stream.fileno()}", b" new")
    assert path.read_bytes() == b"old new"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_write_atomically_removes_temporary_files_on_signal(path, number):
    program = f"""
        import signal
        from fdprice._files._atomic import write_atomically
        signal.signal({number}, signal.SIG_DFL)
        with write_atomically("file") as outer, write_atomically("other"):
            outer.write(b"new")
            signal.raise_signal({number})
    """
    process = subprocess.run([sys.executable, "-c", program], cwd=path.parent, timeout=60)
    assert process.returncode == -number
    assert (os.listdir(path.parent), path.read_bytes()) == (["file"], b"old")


def test_write_atomically_preserves_signal_handlers(path):
    received = []
    original = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        with write_atomically(path):
            signal.raise_signal(signal.SIGTERM)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        write_bytes(path, b"new")
        assert (received, signal.getsignal(signal.SIGTERM)) == ([signal.SIGTERM], signal.SIG_DFL)
    finally:
        signal.signal(signal.SIGTERM, original)


def test_pricer_save_keeps_old_file_when_write_fails(path, run_python):
    output = run_python("""
        import resource
        import fdprice as fd
        pricer = fd.compile(fd.Vanilla("put", 100, 1), fd.BlackScholes(100, 0.05, 0.2), ["spot"])
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        try:
            pricer.save("file")
        except OSError as error:
            print(error)
    """)
    assert "File too large" in output
    assert (os.listdir(path.parent), path.read_bytes()) == (["file"], b"old")

import os
import subprocess
import sys
import textwrap

import pytest

os.environ["MPLBACKEND"] = "Agg"  # headless backend
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # pytest-xdist already uses every core


@pytest.fixture
def run_python(tmp_path):
    """Runs `program` in a new interpreter, with `environment` added, and returns its stdout."""

    def run_program(program, **environment):
        process = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(program)],
            cwd=tmp_path,
            env={**os.environ, **environment},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert process.returncode == 0, process.stderr
        return process.stdout

    return run_program

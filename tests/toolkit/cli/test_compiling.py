import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    command = [sys.executable, "-m", "cfemu", "run", "--set", "scheduler.scheme=ci", "--mode", "inprocess"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True, timeout=300) for _ in "12"
    )
    assert first.stderr.count("Compiling") == 1
    assert first.stdout.startswith("CI: 75 APs")
    assert second.stderr == ""

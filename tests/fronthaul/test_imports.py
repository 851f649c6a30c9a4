"""A client of the services reads the fronthaul's results, and needs no compiler for that."""

import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_client_does_not_load_numba():
    program = "import sys, cfemu.running, cfemu.step, cfemu.output.plots; print('numba' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "False\n"
    )

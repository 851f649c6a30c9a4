"""The plugin and the example UE host, as another project uses them."""

import ast
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import PATIENCE_S
from cfemu_shared.errors import CfemuError, InputError
from tests.faults.scenarios import STATEFUL, WITH_DATA, assert_same_data, assert_undisturbed

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_ue"


def python(*arguments: str, cwd: Path) -> str:
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_plugin_loads_nothing_else(tmp_path: Path) -> None:
    script = "import sys, pytest; old = set(sys.modules); import cfemu.testing.plugin; print(*set(sys.modules) - old)"
    assert set(python("-c", script, cwd=tmp_path).split()) == {"cfemu", "cfemu.testing", "cfemu.testing.plugin"}


def test_the_tests_of_the_example_pass_as_a_project_of_their_own(tmp_path: Path) -> None:
    project = shutil.copytree(EXAMPLE, tmp_path / "project", ignore=shutil.ignore_patterns("__pycache__"))
    assert "2 passed" in python("-m", "pytest", "--strict-markers", "-W", "error", cwd=project)


def test_the_example_imports_nothing_of_ours() -> None:
    nodes = list(ast.walk(ast.parse((EXAMPLE / "own_ue.py").read_text())))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.partition(".")[0] for module in modules} - sys.stdlib_module_names == {"numpy"}


@pytest.fixture(scope="module")
def with_the_example() -> Iterator[Bench]:
    """The example is its only UE host."""
    with Bench(ue_hosts=0, host_timeout_s=PATIENCE_S) as bench:
        bench.join([sys.executable, EXAMPLE / "own_ue.py"])
        yield bench


def test_the_example_gives_our_results_in_every_scheme(with_the_example: Bench) -> None:
    odd = {"radio.subcarriers": 75, "radio.symbols": 2, "radio.power_constraint": "total"}
    for scheme in ("aps", "ci", "master-ap"):
        result = with_the_example.run(STATEFUL.replace(odd | {"scheduler.scheme": scheme}))
        assert result["status"] == "complete"
        assert_undisturbed(result)


def test_the_example_gives_our_results_with_data_of_every_modulation(with_the_example: Bench) -> None:
    for modulation in ("qpsk", "16qam", "64qam", "256qam"):
        changes = {"rounds": 3, "radio.subcarriers": 75, "data.modulation": modulation}
        assert_same_data(with_the_example.run(WITH_DATA.replace(changes)))


@pytest.mark.cfemu(0, 0)
def test_misuse_of_the_bench_is_explained(cfemu_bench: Bench, tmp_path: Path) -> None:
    with pytest.raises(InputError, match=r"host_wait is not one of .*host_wait_s"):
        Bench(host_wait=1)
    with pytest.raises(InputError, match="has 0 services of the role 'ap'"), cfemu_bench.killed("ap"):
        pass
    with pytest.raises(InputError, match="cannot start"):
        cfemu_bench.join([tmp_path / "missing"])
    with pytest.raises(CfemuError, match="ended with status 3 before it registered"):
        cfemu_bench.join([sys.executable, "-c", "raise SystemExit(3)"])
    with pytest.raises(TimeoutError, match="waited 0 s for run"):
        cfemu_bench.wait(cfemu_bench.start(STATEFUL), timeout_s=0)


def result(**metrics: object) -> dict[str, object]:
    usual = {"mse": 1.0, "jain": 0.5, "sinr_db": 0.0, "i": [0.0]}
    return {"summary": {}, "rounds": [{"metrics": usual | metrics, "wire": metrics}]}


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (result(mse=1 + 1e-8), "rounds[0].metrics.mse is 1.00000001, not 1.0"),
        (result(mse=None), "rounds[0].metrics.mse is None, not 1.0"),
        (result(jain=0.5 + 1e-12), "rounds[0].metrics.jain is 0.500000000001, not 0.5"),
        (result(sinr_db=1e-8), "rounds[0].metrics.sinr_db is 1e-08, not 0.0"),
        (result(i=[1e-5]), "rounds[0].metrics.i[0] is 1e-05, not 0.0"),
        (result(links=3), "rounds[0].metrics.links is 3, not 'missing'"),
        (result() | {"rounds": []}, "rounds has 0 entries, not 1"),
    ],
)
def test_only_rounding_counts_as_the_same(other: dict[str, object], said: str) -> None:
    assert_same_results(result(mse=1 + 1e-10, sinr_db=1e-10, i=[1e-7]), result())
    with pytest.raises(AssertionError) as raised:
        assert_same_results(other, result())
    assert str(raised.value) == said

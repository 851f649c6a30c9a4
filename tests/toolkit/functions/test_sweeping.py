"""Functions in sweeps: on workers, in the journal, and when they fail."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import cfemu
from cfemu.functions.digest import digest_of
from tests.rules import restless

pytestmark = pytest.mark.slow

SMALL = {"network": {"aps": 4, "ues": 9, "area_m": 45}}


@pytest.mark.parametrize("more", [{}, {"control": {"loss": 0.2}, "mobility": {"speed_mps": 30}}], ids=str)
@pytest.mark.parametrize("radio", [False, True])
def test_each_point_is_a_run_of_its_function_on_any_workers(more, radio, caplog):
    grid = {"scheduler.scheme": ["aps", restless], "scheduler.options.max_aps": [1, 2], "radio.cyclic_prefix": [8, 16]}
    here, there = (cfemu.sweep(SMALL | more, grid, drops=4, repeats=1, radio=radio, workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    assert here["scheduler.scheme"].tolist() == 4 * ["aps"] + 4 * ["restless"]
    assert "no effect" not in caplog.text
    for row in here.to_dict("records"):
        point = {key: row[key] for key in grid} | {"rounds": 4}
        scheme = restless if row["scheduler.scheme"] == "restless" else "aps"
        summary = cfemu.run(cfemu.Scenario.load(SMALL | more, point | {"scheduler.scheme": scheme}), mode="inprocess")[
            "summary"
        ]
        for metric in ("links", "jain", "operations", "control_bits", *["mse"] * radio):
            assert row[metric] == pytest.approx(summary[metric], rel=1e-12)


def test_an_option_that_no_function_reads_is_named(caplog):
    grid = {"scheduler.options.max_ap": [1, 2], "scheduler.options.max_aps": [1]}
    cfemu.sweep(SMALL, grid, scheme=restless, drops=2, workers=2)
    assert caplog.text.count("has no effect") == caplog.text.count("scheduler.options.max_ap has no effect") == 1


def first_aps(count):
    return lambda _: cfemu.Schedule(range(count), [0] * count, [0] * count)


@pytest.mark.usefixtures("undrawn")
def test_closures_of_one_name_are_different_points_and_a_changed_one_does_not_resume(tmp_path):
    def links(*counts, **options):
        design = [{"label": label, "scheduler.scheme": first_aps(count)} for label, count in enumerate(counts)]
        table = cfemu.sweep(SMALL, {"design": design}, drops=2, metrics=["links"], workers=1, out=tmp_path, **options)
        return table["links"].tolist()

    resumed = []
    assert links(1, 2) == links(1, 2, progress=lambda done, _: resumed.append(done)) == [1, 2]
    assert resumed == [4]
    with pytest.raises(cfemu.InputError, match=r"your scheme, .* has changed"):
        links(2, 1)
    with pytest.raises(cfemu.InputError, match=r"'<lambda>' twice\. Tell functions of one name apart"):
        cfemu.sweep(SMALL, {"scheduler.scheme": [first_aps(1), first_aps(2)]})


CELL = """
import dataclasses, functools, io, types, numba, numpy as np, pydantic
LIMIT, WEIGHTS, options = 3, np.ones(3), "unused"

@dataclasses.dataclass
class Policy:
    floor: float = 0.5
    @property
    def double(self):
        return 2 * self.floor

@functools.cache
def helper(x):
    return helper(x - 1) + 7 if x in {"a", "b", "c", 1} else 0

POLICY = Policy(0.25)

class Settings(pydantic.BaseModel):
    floor: int = 11
    scaled = functools.partialmethod(lambda self, by: by, 12)
    model_config = {"ignored_types": (functools.partialmethod,)}

@numba.njit
def quick(x):
    return x + 13

CHOICES = {lambda: 16}
np.savez(FILE := io.BytesIO(), n=17)
FILE.seek(0)
SAVED = np.load(FILE)
FROZEN, EACH = types.MappingProxyType({"n": 14}), np.frompyfunc(lambda x: x + 15, 1, 1)

def rule(problem, scale=4):
    Settings(), quick(1), CHOICES, SAVED, FROZEN, EACH
    return [helper(LIMIT) * w * scale for w in WEIGHTS], POLICY.double, problem.options, np.sum
"""


def digest_of_cell(text, file="cell"):
    cell = {"__name__": "notebook"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "notebook", type(sys)("notebook"))
        sys.modules["notebook"].__file__ = "/home/notebook.py"
        exec(compile(text, file, "exec"), cell)
        return digest_of(cell["rule"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3, np", "4, np"),
        ("ones", "zeros"),
        ("2 *", "3 *"),
        ("+ 7", "+ 8"),
        ('"c"', '"d"'),
        ("0.25", "0.3"),
        ("=4", "=5"),
        ("sum", "max"),
        *((str(number), "99") for number in range(11, 18)),
    ],
)
def test_the_digest_sees_all_that_a_function_computes_with(old, new):
    assert digest_of_cell(CELL.replace(old, new)) != digest_of_cell(CELL)


def test_the_digest_sees_nothing_that_is_beside_the_point():
    assert digest_of_cell("# a comment\n\n" + CELL.replace("unused", "other"), "another cell") == digest_of_cell(CELL)


def test_the_digest_is_the_same_in_every_process():
    def digest(hash_seed):
        warm_up = "quick(1), helper(1)" if hash_seed == 2 else ""
        code = f"{CELL}\n{warm_up}\nfrom cfemu.functions.digest import digest_of\nprint(digest_of(rule))"
        env = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        return subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True, check=True, timeout=180
        ).stdout

    assert len(set(map(digest, range(3)))) == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_a_bug_comes_back_as_the_users_exception_with_its_line(workers, tmp_path):
    def rule(problem):
        raise FileNotFoundError(2, "No such file", "weights.npy")

    with pytest.raises(FileNotFoundError) as raised:
        cfemu.sweep(SMALL, {"seed": [1, 2]}, scheme=rule, drops=1, workers=workers, out=tmp_path)
    assert "in rule\n    raise FileNotFoundError(2," in raised.value.__notes__[-1]


class NoRoomError(Exception):
    pass


@pytest.mark.parametrize("kind", [NoRoomError, cfemu.InputError, SystemExit])
def test_any_exception_comes_back_from_a_worker_as_itself(kind):
    def rule(problem):
        raise kind("no room")

    with pytest.raises(kind, match="no room") as raised:
        cfemu.sweep(SMALL, {"seed": [1, 2]}, scheme=rule, drops=1, workers=2)
    assert "in rule\n    raise kind(" in raised.value.__notes__[-1]


LIBRARY = """
import functools, threading
LIMIT, LOCK = 1, threading.Lock()

class Unused:
    @functools.cached_property
    def value(self): ...

def limit():
    with LOCK:
        return LIMIT
"""


@pytest.fixture
def library(tmp_path, monkeypatch):
    """The file of `lab.limits`, in a folder without `__init__.py`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "limits.py").write_text(LIBRARY)
    yield tmp_path / "lab" / "limits.py"
    for name in ("lab", "lab.limits"):
        sys.modules.pop(name, None)


def links_of(rule, **options):
    return cfemu.sweep(SMALL, {"seed": [1, 2]}, scheme=rule, drops=1, metrics=["links"], **options)["links"].tolist()


@pytest.mark.usefixtures("undrawn")
def test_workers_and_the_journal_see_a_module_as_it_is_in_memory(library, tmp_path):
    import lab.limits

    def rule(problem):
        return first_aps(lab.limits.limit())(problem)

    lab.limits.LIMIT = 3
    assert links_of(rule, workers=2, out=tmp_path / "out") == [3, 3]
    lab.limits.LIMIT = 2
    with pytest.raises(cfemu.InputError, match="has changed"):
        links_of(rule, workers=2, out=tmp_path / "out")
    with library.open("a") as lab.limits.LOG:
        with pytest.raises(cfemu.InputError, match=r"cannot be sent to workers .* --workers 1"):
            links_of(rule, workers=2)
        assert links_of(rule, workers=1) == [2, 2]


@pytest.mark.usefixtures("undrawn")
def test_a_module_that_is_imported_late_runs_as_it_is_on_disk(library, tmp_path):
    def rule(problem):
        from lab.limits import LIMIT

        return first_aps(LIMIT)(problem)

    assert links_of(rule, workers=1, out=tmp_path / "out") == [1, 1]
    library.write_text("LIMIT = 4")
    with pytest.raises(cfemu.InputError, match="has changed"):
        links_of(rule, workers=1, out=tmp_path / "out")
    assert links_of(rule, workers=1) == [4, 4]

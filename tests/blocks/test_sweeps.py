"""Blocks and their options in a sweep, in this process and on workers."""

import json

import pytest

import cfemu
from tests.blocks.own import my_mmse
from tests.blocks.plumbing import RATES, SMALL, blended, matched, small


@pytest.fixture(
    params=[1, pytest.param(2, marks=pytest.mark.slow), pytest.param("dask", marks=pytest.mark.slow)], scope="module"
)
def engine(request):
    if request.param != "dask":
        yield {"workers": request.param}
        return
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as up:
        yield {"dask": up.scheduler_address}


def rates(base, grid, **options):
    table = cfemu.sweep(base, grid, drops=2, **options or {"workers": 1})
    return table.set_index(list(grid))["se_uplink_avg"].to_dict()


def rate_of(block):
    return cfemu.run(small({RATES: block, "rounds": 2}), mode="inprocess")["summary"]["se_uplink_avg"]


def with_share(share):
    return lambda estimates, covariance, wanted: blended(estimates, covariance, wanted, Share=share)


def test_a_block_and_its_option_sweep_beside_a_built_in_one(engine, caplog):
    found = rates(SMALL, {RATES: ["mmse", blended], "options.Share": [0, 1]}, **engine)
    best, plain = rate_of("mmse"), rate_of(matched)
    assert plain < 0.99 * best
    expected = {("mmse", 0): best, ("mmse", 1): best, ("blended", 0): plain, ("blended", 1): best}
    assert found == pytest.approx(expected, rel=1e-5)
    assert "options" not in caplog.text


def test_a_bug_comes_back_with_the_users_traceback(engine):
    def broken(estimates, covariance, wanted):
        return {}["missing"]

    with pytest.raises(KeyError, match="missing") as raised:
        rates(SMALL, {RATES: ["mr", broken]}, **engine)
    notes = "\n".join(raised.value.__notes__)
    assert f"at {RATES} = broken" in notes
    assert 'return {}["missing"]' in notes


def test_an_option_is_named_only_if_no_point_takes_it(caplog):
    rates(SMALL | {"options": {"Share": 1, "shar": 1}}, {RATES: ["mr", blended]})
    (warning,) = [text for text in caplog.messages if "options" in text]
    assert warning.startswith("warning: options.shar has no effect")
    assert warning.endswith("(did you mean 'Share'?)")


def test_functions_of_one_name_are_told_apart():
    designs = [{"label": share, RATES: with_share(share)} for share in (0, 1)]
    expected = {0: rate_of(matched), 1: rate_of("mmse")}
    assert rates(SMALL, {"design": designs}) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(cfemu.InputError, match="are the same scenario"):
        rates(SMALL, {"design": [{"label": label, RATES: my_mmse} for label in "ab"]})
    with pytest.raises(cfemu.InputError, match=r"has 'my_mmse' twice. Tell functions of one name apart"):
        rates(SMALL, {RATES: [my_mmse, cfemu.Combiner(my_mmse, at="ap")]})


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_resumes_only_with_the_same_block(tmp_path):
    def swept(share):
        done = []
        rates(
            small({RATES: with_share(share)}),
            {"seed": [1]},
            workers=1,
            out=tmp_path,
            progress=lambda n, _: done.append(n),
        )
        return done[0]

    assert (swept(1), swept(1)) == (0, 2)
    assert list(json.loads((tmp_path / "points.json").read_text())["code"]["functions"]) == [f"{__name__}:<lambda>"]
    with pytest.raises(cfemu.InputError, match=r"a block of yours, .* has changed"):
        swept(0)


def test_a_block_that_cannot_be_sent_is_named():
    stream = (share for share in [1])
    with pytest.raises(cfemu.InputError, match=f"^{RATES}: .* cannot be sent to workers"):
        rates(SMALL, {RATES: [lambda *arguments: stream]}, workers=2)

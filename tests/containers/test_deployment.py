"""The users' Dockerfile and Compose file, unchanged, in real containers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

import cfemu
from cfemu.deployment.client import CpuClient, Json
from cfemu.testing.waiting import wait_for
from cfemu_cpu.node.source import our_source
from cfemu_shared.scenario import Change
from tests.containers.base_image import output
from tests.containers.compose import Project
from tests.faults.scenarios import (
    BOTH_WAYS,
    ENDLESS,
    LOCAL_DOWNLINK,
    STATEFUL,
    WITH_DATA,
    assert_same_data,
    assert_undisturbed,
)
from tests.live.scenarios import CHANGES, assert_replays
from tests.workers.support import HUGE

AP_HOSTS, UE_HOSTS = 3, 2
# Past the first checkpoint.
MID_RUN_ROUNDS = 30


def test_up_runs_the_default_scenario_and_logs_its_summary(project: Project, cpu: CpuClient) -> None:
    (first_run,) = project.containers("first-run")
    assert output("docker", "wait", first_run["Id"]).strip() == "0"
    log = project.compose("logs", "--no-color", "first-run")
    for text in ("75 APs, 100 UEs", "connectivity", "MSE", f"{AP_HOSTS} AP + {UE_HOSTS} UE hosts", "complete"):
        assert text in log
    assert_undisturbed(cpu.result(cpu.runs(0, 1000)["runs"][-1]["id"], links=True))


def test_the_image_has_the_digest_of_the_checkout(cpu: CpuClient) -> None:
    run_id = cpu.start(cfemu.Scenario())
    cpu.wait(run_id)
    assert cpu.head(run_id)["provenance"]["cfemu_digest"] == our_source().digest


def test_the_services_stay_up_healthy_and_without_root(project: Project) -> None:
    for service, count in (("cpu", 1), ("ap", AP_HOSTS), ("ue", UE_HOSTS)):
        containers = project.containers(service)
        assert [container["State"]["Health"]["Status"] for container in containers] == ["healthy"] * count
        assert int(output("docker", "exec", containers[0]["Id"], "id", "-u")) != 0


def test_the_hosts_have_at_most_a_third_of_the_dependencies(project: Project) -> None:
    def size_mb(service: str) -> int:
        return int(output("docker", "exec", project.containers(service)[0]["Id"], "du", "-sm", "/opt/venv").split()[0])

    assert max(size_mb("ap"), size_mb("ue")) <= size_mb("cpu") / 3


def test_up_fails_if_the_first_run_does(project: Project, tmp_path: Path) -> None:
    broken = tmp_path / "broken.yml"
    broken.write_text("services: {first-run: {command: [cfemu, run, --cpu, 'http://cpu:1']}}")
    with pytest.raises(RuntimeError, match=r"first-run|exited with code 1"):
        project.compose("--file", str(broken), *project.up_and_wait)
    project.compose(*project.up_and_wait)


def test_only_the_cpu_is_published_and_only_on_loopback(project: Project) -> None:
    published = [
        (container["Config"]["Labels"]["com.docker.compose.service"], binding["HostIp"], int(binding["HostPort"]))
        for container in project.containers()
        for bindings in container["NetworkSettings"]["Ports"].values()
        for binding in bindings or []
    ]
    assert published == [("cpu", "127.0.0.1", project.port)]


def test_a_token_was_created_and_guards_the_deployment(project: Project) -> None:
    token = project.compose("exec", "-T", "cpu", "cat", "/secret/token")
    assert len(token) >= 32
    with httpx.Client(base_url=project.url, trust_env=False, timeout=120) as http:
        assert http.post("/v1/nodes", json={}).status_code == 401
        assert http.post("/v1/nodes", json={}, headers={"authorization": f"Bearer {token}"}).status_code == 422
        assert http.get("/v1/runs", headers={"host": "elsewhere.example"}).status_code == 403


@pytest.mark.parametrize("scenario", [STATEFUL, cfemu.Scenario(rounds=2, scheduler={"scheme": "ci"})])
def test_results_equal_those_in_process(cpu: CpuClient, scenario: cfemu.Scenario) -> None:
    run_id = cpu.start(scenario)
    cpu.wait(run_id)
    result = cpu.result(run_id, links=True)
    assert result["status"] == "complete"
    assert_undisturbed(result)


@pytest.mark.parametrize("changes", [{}, {"data": {"split": "local", "quantiser": "uniform"}}], ids=["7.2", "local"])
def test_data_equal_those_in_process(cpu: CpuClient, changes: Json) -> None:
    run_id = cpu.start(WITH_DATA.replace({"rounds": 4} | changes))
    cpu.wait(run_id)
    assert_same_data(cpu.result(run_id, links=True))


@pytest.mark.parametrize("changes", [{}, LOCAL_DOWNLINK], ids=["both", "local"])
def test_the_downlink_equals_that_in_process(cpu: CpuClient, changes: Json) -> None:
    run_id = cpu.start(BOTH_WAYS.replace({"rounds": 3} | changes))
    cpu.wait(run_id)
    assert_same_data(cpu.result(run_id, links=True))


def test_the_image_has_the_combiner_and_sticky_placement_compiled(project: Project) -> None:
    image = project.containers("cpu")[0]["Image"]
    cached = output("docker", "run", "--rm", "--network=none", image, "find", ".", "-name", "*.nbc")
    assert "mmse_combiners" in cached
    assert "sticky." in cached


@contextmanager
def in_mid_run(cpu: CpuClient) -> Iterator[str]:
    """The run goes on after the block as if nothing had happened in it."""
    run_id = cpu.start(ENDLESS, view=False)
    try:
        reach(cpu, run_id, MID_RUN_ROUNDS)
        yield run_id
        reach(cpu, run_id, cpu.head(run_id)["rounds_done"] + 5)
    finally:
        cpu.cancel(run_id)
    assert_undisturbed(cpu.result(run_id, links=True))


def reach(cpu: CpuClient, run_id: str, rounds: int) -> None:
    def reached() -> bool:
        head = cpu.head(run_id)
        assert head["status"] == "running", head["error"]
        return bool(head["rounds_done"] >= rounds)

    wait_for(reached, f"round {rounds}")


def incident(cpu: CpuClient, run_id: str, host: str) -> Json:
    """The first incident in mid-run of a host whose id holds `host`."""

    def found() -> list[Json]:
        return [i for i in cpu.head(run_id)["incidents"] if host in i["host"] and i["round"] >= MID_RUN_ROUNDS]

    return wait_for(found, f"an incident of {host}")[0]


@pytest.mark.parametrize(
    ("service", "fault", "repair"),
    [
        ("ap", "kill", "start"),
        ("ue", "kill", "start"),
        ("ap", "pause", "unpause"),
        ("ap", "network disconnect", "network connect"),
        ("ue", "network disconnect", "network connect"),
    ],
)
def test_a_run_survives_a_fault_and_the_host_comes_back(
    project: Project, cpu: CpuClient, service: str, fault: str, repair: str
) -> None:
    container = project.containers(service)[0]
    name = container["Config"]["Hostname"]
    target = (f"{project.name}_default", container["Id"]) if fault.startswith("network") else (container["Id"],)
    try:
        with in_mid_run(cpu) as run_id:
            output("docker", *fault.split(), *target)
            assert incident(cpu, run_id, name)["host"].startswith(service)
    finally:
        output("docker", *repair.split(), *target)
    wait_for(lambda: any(name in node["id"] for node in cpu.nodes()), "the host to register again")


def test_a_run_survives_a_killed_cpu_on_its_volume(project: Project, cpu: CpuClient) -> None:
    with in_mid_run(cpu) as run_id:
        project.compose("kill", "cpu")
        project.compose("rm", "--force", "cpu")
        project.compose("up", "--detach", "cpu")
        assert incident(cpu, run_id, "cpu")["reason"] == "the CPU restarted"


def test_a_live_session_with_a_killed_host_replays_to_the_same_numbers(project: Project, cpu: CpuClient) -> None:
    project.scale(AP_HOSTS, UE_HOSTS)
    container = project.containers("ap")[0]
    run_id = cpu.start(WITH_DATA.replace({"rounds": "endless", "keep_rounds": 20}), realtime=True)
    try:
        reach(cpu, run_id, MID_RUN_ROUNDS)
        events = [cpu.change(run_id, Change(**change)) for change in CHANGES]
        output("docker", "kill", container["Id"])
        incident(cpu, run_id, container["Config"]["Hostname"])
        reach(cpu, run_id, cpu.head(run_id)["rounds_done"] + 5)
    finally:
        cpu.cancel(run_id)
        project.scale(AP_HOSTS, UE_HOSTS)
    streamed = list(cpu.stream(run_id))
    assert [content["round"] for kind, content in streamed if kind == "event"] == [event["round"] for event in events]
    assert {kind for kind, _ in streamed} == {"round", "event", "incident", "end"}
    assert_replays(cpu.result(run_id, links=True))


def test_scaling_up_and_down_in_mid_run(project: Project, cpu: CpuClient) -> None:
    with in_mid_run(cpu) as run_id:
        project.scale(5, 3)
        project.scale(1, 1)
        wait_for(lambda: cpu.head(run_id)["ap_hosts"] == cpu.head(run_id)["ue_hosts"] == 1, "the run to move")


def test_up_with_scale_uses_all_hosts_and_keeps_earlier_runs(project: Project, cpu: CpuClient) -> None:
    earlier = cpu.runs(0, 1)["total"]
    project.compose("down", "--timeout", "5")
    project.compose("up", "--detach", "--scale", "ap=5", "--scale", "ue=3")
    assert output("docker", "wait", project.containers("first-run")[0]["Id"]).strip() == "0"
    page = cpu.runs(0, 1)
    result = cpu.result(page["runs"][0]["id"], links=True)
    assert (page["total"], result["ap_hosts"], result["ue_hosts"]) == (earlier + 1, 5, 3)
    assert_undisturbed(result)


def test_under_a_limit_of_1_gb_a_run_fails_alone_and_the_cpu_stays_up(project: Project, cpu: CpuClient) -> None:
    (container,) = project.containers("cpu")
    output("docker", "update", "--memory=1g", "--memory-swap=1g", container["Id"])
    crowd = {"scheme": "ci", "symbol_reuse": "colouring", "threshold_dbm": -400}
    too_many_pilots = {"network": {"aps": 3000, "ues": 500}, "radio": {"subcarriers": 512, "cyclic_prefix": 1}}
    with in_mid_run(cpu) as beside:
        heavy = [cpu.start(cfemu.Scenario(**too_many_pilots, scheduler=crowd)), cpu.start(HUGE)]
        for run_id in heavy:
            cpu.wait(run_id)
        assert cpu.head(beside)["incidents"] == []
    assert [cpu.head(run_id)["status"] for run_id in heavy] == ["failed"] * 2
    assert cpu.head(heavy[1])["cause"] == "memory"
    assert "1.07 GB" in cpu.head(heavy[1])["error"]
    assert project.containers("cpu")[0]["State"]["StartedAt"] == container["State"]["StartedAt"]

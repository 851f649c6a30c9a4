"""Hosts for `cfemu check` to judge: right ones, and ones with a fault."""

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pytest
from fastapi import FastAPI, Request, Response

import cfemu_ap.app
import cfemu_ue.app
from cfemu.testing.check import check
from cfemu_shared.http.settings import HostSettings
from tests.api.threads import TOKEN, served

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_ue" / "own_ue.py"

Json = dict[str, Any]


def differences(role: Literal["ap", "ue"], url: str) -> dict[str, str]:
    return {finding.rule: finding.difference for finding in check(role, url, TOKEN) if finding.difference}


def leave_out_power_rules(patch: pytest.MonkeyPatch) -> None:
    for rules in ("ap.RULES", "ap.RULES_WITH_DATA", "ue.RULES", "ue.RULES_WITH_DATA"):
        patch.setattr(f"cfemu.testing.check.power.{rules}", {})


def leave_out_downlink_rules(patch: pytest.MonkeyPatch) -> None:
    for rules in ("ap.RULES", "ap.RULES_WITH_POWERS", "ue.RULES"):
        patch.setattr(f"cfemu.testing.check.downlink.{rules}", {})


@contextmanager
def example_ue(folder: Path, right: str = "", wrong: str = "") -> Iterator[str]:
    """The example, with one piece of its source replaced."""
    source = EXAMPLE.read_text()
    assert right in source
    (folder / "ue.py").write_text(source.replace(right, wrong))
    environment = os.environ | {"CFEMU_TOKEN": TOKEN, "CFEMU_CPU": ""}
    with subprocess.Popen([sys.executable, folder / "ue.py"], env=environment, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().decode().strip()
        finally:
            process.kill()


@contextmanager
def edited_ap(folder: Path, *edits: tuple[str, str]) -> Iterator[str]:
    """A copy of our AP host with pieces of its source replaced. A patch would also change the check's own host."""
    original, name = Path(cfemu_ap.app.__file__).parent, "edited_ap"
    sources = {path.relative_to(original): path.read_text() for path in original.rglob("*.py")}
    for right, wrong in edits:
        (path,) = (path for path, source in sources.items() if right in source)
        sources[path] = sources[path].replace(right, wrong)
    for path, source in sources.items():
        (folder / name / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / name / path).write_text(source.replace("cfemu_ap", name))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        create_app = importlib.import_module(f"{name}.app").create_app
    for module in [module for module in sys.modules if module.partition(".")[0] == name]:
        del sys.modules[module]
    with served(lambda url: create_app(HostSettings(token=TOKEN, cpu=url), url)) as url:
        yield url


@contextmanager
def our_host(role: str, route: str = "", spoil: Callable[[Json], object] | None = None) -> Iterator[str]:
    """`spoil` changes each successful answer on `route`, in place."""

    async def spoiler(request: Request, answer: Callable[[Request], Awaitable[Any]]) -> Any:
        response = await answer(request)
        if spoil is None or response.status_code != 200 or not request.url.path.endswith(route):
            return response
        body = json.loads(b"".join([chunk async for chunk in response.body_iterator]))
        spoil(body)
        return Response(json.dumps(body))

    def create(url: str) -> FastAPI:
        create_app = cfemu_ap.app.create_app if role == "ap" else cfemu_ue.app.create_app
        app = create_app(HostSettings(token=TOKEN, cpu=url), url)
        app.middleware("http")(spoiler)
        return app

    with served(create) as url:
        yield url

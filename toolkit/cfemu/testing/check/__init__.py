"""Tests someone else's AP or UE host against docs/protocol.md, by saying the same to it and to one of ours."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

import httpx
from pydantic import TypeAdapter, ValidationError

import cfemu_ap.app
import cfemu_ue.app
from cfemu.deployment.client import Json, trusted_certificates
from cfemu.deployment.server import listen
from cfemu.testing.check import ap, ue
from cfemu.testing.check.data import ap as ap_data
from cfemu.testing.check.data import has_route
from cfemu.testing.check.data import ue as ue_data
from cfemu.testing.check.dialogue import Dialogue, DifferenceError
from cfemu.testing.check.downlink import ap as ap_downlink
from cfemu.testing.check.downlink import ue as ue_downlink
from cfemu.testing.check.power import ap as ap_power
from cfemu.testing.check.power import ue as ue_power
from cfemu.testing.check.sessions import Rules
from cfemu.testing.serving import serving
from cfemu_shared.errors import InputError
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.protocol.session import Url, Welcome

__all__ = ["Finding", "check"]

_TIMEOUT_S = 60


@dataclass(frozen=True)
class Finding:
    """One rule of the protocol. `difference` is None if the host keeps it, or if it is of an `absent` optional part."""

    rule: str
    difference: str | None
    absent: bool = False


def check(role: Literal["ap", "ue"], url: str, token: str, own_address: str = "127.0.0.1") -> list[Finding]:
    """A finding for each rule. An AP must be able to reach the check's UE hosts at `own_address`.

    A host without an optional part gets one finding that says so, in place of those of its rules.
    Raises `HostError` if the host does not answer.
    """
    url = _host_url(url)
    with ExitStack() as stack:
        headers = {"authorization": f"Bearer {token}"}
        verify = trusted_certificates(httpx.URL(url))
        http = stack.enter_context(httpx.Client(headers=headers, timeout=_TIMEOUT_S, trust_env=False, verify=verify))
        ours = stack.enter_context(_reference(role, token, "127.0.0.1"))
        peers = [stack.enter_context(_reference("ue", token, own_address)) for _ in ap.PEER_NODES if role == "ap"]
        return list(_all_findings(Dialogue(http, url, ours, peers), role))


def _all_findings(hosts: Dialogue, role: str) -> Iterator[Finding]:
    is_ap = role == "ap"
    base, data, power = (ap, ap_data, ap_power) if is_ap else (ue, ue_data, ue_power)
    yield from _findings(hosts, base.RULES)
    has_data = _has_route(hosts, role, "/data", data.REQUEST)
    yield from _findings(hosts, data.RULES) if has_data else [_absent("data")]

    has_powers = ap_power.has_the_part(hosts) if is_ap else _has_route(hosts, role, "/powers", ue_power.REQUEST)
    rules = power.RULES | (power.RULES_WITH_DATA if has_data else {})
    yield from _findings(hosts, rules) if has_powers else [_absent("powers")]

    # No run has a downlink without [data].
    downlink = ap_downlink if is_ap else ue_downlink
    has_downlink = has_data and _has_route(hosts, role, "/downlink", downlink.REQUEST)
    rules = downlink.RULES | (ap_downlink.RULES_WITH_POWERS if is_ap and has_powers else {})
    yield from _findings(hosts, rules) if has_downlink else [_absent("the downlink")]


def _absent(part: str) -> Finding:
    return Finding(f"the optional part for {part}", None, absent=True)


def _findings(hosts: Dialogue, rules: Rules) -> list[Finding]:
    findings = []
    for rule, test in rules.items():
        with hosts.anew() as dialogue:
            try:
                test(dialogue)
            except DifferenceError as difference:
                findings.append(Finding(rule, str(difference)))
            else:
                findings.append(Finding(rule, None))
    return findings


def _has_route(hosts: Dialogue, role: str, route: str, message: Json) -> bool:
    with hosts.anew() as dialogue:
        # A host that opens no session has broken the other rules already.
        with suppress(DifferenceError):
            (ap.open_sessions if role == "ap" else ue.open_sessions)(dialogue)
        return has_route(dialogue.theirs, route, message)


def _host_url(url: str) -> str:
    try:
        checked: str = TypeAdapter(Url).validate_python(url if "://" in url else f"http://{url}")
        httpx.URL(checked)
    except (ValidationError, httpx.InvalidURL):
        raise InputError(f"{url!r} is not the URL of a host, such as http://127.0.0.1:9000") from None
    return checked.rstrip("/")


@contextmanager
def _reference(role: str, token: str, address: str) -> Iterator[str]:
    """One of our hosts. It takes its own heartbeats, so that it never joins a deployment."""
    listener, url = listen(address, 0)
    with listener:
        app = (cfemu_ap if role == "ap" else cfemu_ue).app.create_app(HostSettings.load(token=token, cpu=url), url)
        app.post("/v1/nodes")(lambda: Welcome(interval_s=3600, runs=[]))
        with serving(app, listener):
            yield url

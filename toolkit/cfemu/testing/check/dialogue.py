"""One session on the host under test and one on ours, which hear the same and must answer alike."""

import secrets
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Self, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from cfemu.deployment.client import Json
from cfemu_shared.errors import HostError, InputError
from cfemu_shared.http.failures import Failure, is_gateway_error
from cfemu_shared.problems import input_error
from cfemu_shared.protocol.table import Table

Reply = TypeVar("Reply", bound=BaseModel)

_ROWS_SHOWN = 2


class DifferenceError(Exception):
    """The host under test breaks a rule. The text says how."""


@dataclass(frozen=True)
class Session:
    """The session of one run on one host."""

    http: httpx.Client
    url: str
    run: str

    def send(self, method: str, route: str = "", message: Json | None = None, token: str = "") -> httpx.Response:
        """Sends a request to a `route` under the session's path. A `token` replaces the deployment's."""
        headers = {"authorization": f"Bearer {token}"} if token else None
        url = f"{self.url}/v1/sessions/{self.run}{route}"
        try:
            response = self.http.request(method, url, json=message, headers=headers)
        except (httpx.ConnectError, httpx.TimeoutException) as error:
            raise HostError(f"no answer from {self.url}: {error}", self.url) from None
        except httpx.HTTPError as error:
            raise DifferenceError(f"{_call(method, route)} got no valid HTTP answer: {error}") from None
        if is_gateway_error(response.status_code, response.content):
            raise HostError(f"no answer from {self.url}: its proxy answered {response.status_code}", self.url)
        return response

    def tell(self, method: str, route: str = "", message: Json | None = None) -> bytes:
        response = self.send(method, route, message)
        if response.status_code == 401:
            raise InputError(f"{self.url} refuses the token: set CFEMU_TOKEN to the one that it was started with")
        if not response.is_success:
            said = Failure.parse(response.content).error
            raise DifferenceError(f"{_call(method, route)} must succeed, but got {response.status_code}: {said}")
        return response.content

    def ask(self, reply: type[Reply], route: str, message: Json | None = None) -> Reply:
        method = "GET" if message is None else "POST"
        try:
            return reply.model_validate_json(self.tell(method, route, message))
        except ValidationError as error:
            problems = str(input_error(error.errors())).replace("\n", "; ")
            raise DifferenceError(f"the answer to {_call(method, route)} has the wrong form: {problems}") from None

    def refuses(self, status: int, what: str, route: str, message: Json, token: str = "") -> None:
        response = self.send("POST" if route else "PUT", route, message, token)
        if response.status_code != status:
            raise DifferenceError(f"{what} must get {status}, but got {response.status_code}")
        try:
            Failure.model_validate_json(response.content)
        except ValidationError:
            raise DifferenceError(f'the body of a {status} must be {{"error": "…"}}: {response.text:.80}') from None


class Dialogue:
    """A session on their host and one on ours, which a `with` block closes. APs call our UE hosts at `peer_urls`."""

    def __init__(self, http: httpx.Client, their_url: str, our_url: str, peer_urls: list[str]) -> None:
        self.theirs, self.ours = (Session(http, url, f"check-{secrets.token_hex(4)}") for url in (their_url, our_url))
        self.both, self.peer_urls = (self.theirs, self.ours), peer_urls

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for session in self.both:
            for opened in (session, *self.peers(session)):
                with suppress(HostError, DifferenceError):
                    opened.send("DELETE")

    def anew(self) -> "Dialogue":
        """Returns a dialogue with the same hosts in another run."""
        return Dialogue(self.theirs.http, self.theirs.url, self.ours.url, self.peer_urls)

    def peers(self, session: Session) -> list[Session]:
        """Returns the sessions of the same run on our UE hosts."""
        return [Session(session.http, url, session.run) for url in self.peer_urls]

    def ask(self, reply: type[Reply], route: str, message: Json | None = None) -> tuple[Reply, Reply]:
        """Asks both hosts, and returns their answer and ours."""
        return self.theirs.ask(reply, route, message), self.ours.ask(reply, route, message)


def table(columns: str, *rows: tuple[float, ...]) -> Json:
    """Builds the JSON of a table from the names of its columns and its rows."""
    return {name: [row[index] for row in rows] for index, name in enumerate(columns.split())}


def require_same_rows(what: str, theirs: Table, ours: Table) -> None:
    """Raises `DifferenceError` unless both tables have the same rows, in any order."""
    got, wanted = (Counter(zip(*(column.tolist() for _, column in rows), strict=True)) for rows in (theirs, ours))
    names = [name for name, _ in ours]
    parts = [
        f"{verb} " + " and ".join(_row(names, row) for row in list(rows)[:_ROWS_SHOWN])
        for verb, rows in (("lacks", wanted - got), ("must not have", got - wanted))
        if rows
    ]
    if parts:
        raise DifferenceError(f"{what} {', and '.join(parts)}")


def _row(names: list[str], row: tuple[int, ...]) -> str:
    return f"({', '.join(f'{name} {value}' for name, value in zip(names, row, strict=True))})"


def _call(method: str, route: str) -> str:
    return f"{method} /v1/sessions/{{run}}{route}"

"""The rules of docs/protocol-data.md. What they expect is computed from that page, with none of our hosts' code."""

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import DifferenceError, Session


def has_route(session: Session, route: str, message: Json) -> bool:
    """Whether the host has the route of an optional part: one without treats it like any that it does not know."""
    return _status(session, route, message) != _status(session, "/no_such_route", message)


def _status(session: Session, route: str, message: Json) -> int | None:
    try:
        return session.send("POST", route, message).status_code
    except DifferenceError:
        return None

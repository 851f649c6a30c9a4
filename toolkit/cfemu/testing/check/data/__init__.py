"""The rules of docs/protocol-data.md. What they expect is computed from that page, with none of our hosts' code."""

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import DifferenceError, Session


def has_the_part(session: Session, message: Json) -> bool:
    """Whether the host has the part for data: one without treats `/data` like any route that it does not know."""
    return _status(session, "/data", message) != _status(session, "/no_such_route", message)


def _status(session: Session, route: str, message: Json) -> int | None:
    try:
        return session.send("POST", route, message).status_code
    except DifferenceError:
        return None

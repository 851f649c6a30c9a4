"""The one exception tree. Each class has the HTTP status that a service answers with."""

from collections.abc import Sequence
from typing import Self, TypedDict


class Complaint(TypedDict):
    """One broken rule, and the dotted key that broke it."""

    key: str
    message: str


class CfemuError(Exception):
    """Base of every error that cfemu raises on purpose. Its text is meant for the user."""

    status = 500

    def __init__(self, message: str = "") -> None:
        # It may quote the input, and must still fit into an answer, a log and a terminal.
        super().__init__(encodable(message))


class InputError(CfemuError):
    """A scenario, file, option or message is wrong. The command line exits with status 2."""

    status = 422

    def __init__(self, message: str, problems: Sequence[Complaint] = ()) -> None:
        super().__init__(message)
        self.problems = [Complaint(key=encodable(p["key"]), message=encodable(p["message"])) for p in problems]

    @classmethod
    def of_key(cls, key: str, message: str) -> Self:
        return cls(f"{key}: {message}", [{"key": key, "message": message}])


class NotFoundError(CfemuError):
    """No such run, round or session."""

    status = 404


class ConflictError(CfemuError):
    """The request is out of date, or does not suit the state of its run."""

    status = 409


class BusyError(CfemuError):
    """A queue is full. Try again later."""

    status = 429


class UnavailableError(CfemuError):
    """The service lives, but cannot do its work."""

    status = 503


class HostError(CfemuError):
    """The service at `url` gave no answer, or a wrong one. `refused` has the problems that it named."""

    status = 424

    def __init__(self, message: str, url: str = "", refused: Sequence[Complaint] = ()) -> None:
        super().__init__(message)
        self.url, self.refused = url, refused


def encodable(text: str) -> str:
    """The text with its lone surrogates escaped. JSON, YAML and a command line may hold them."""
    return text.encode(errors="backslashreplace").decode()

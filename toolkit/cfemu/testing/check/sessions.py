"""The rules that AP and UE hosts have in common."""

from collections.abc import Callable

from cfemu.deployment.client import Json
from cfemu.testing.check.dialogue import Dialogue, Session

Rules = dict[str, Callable[[Dialogue], None]]


def waveform(pilot: str = "shift", subcarriers: int = 32, symbols: int = 1, boost: bool = False) -> Json:
    return {"pilot": pilot, "subcarriers": subcarriers, "cyclic_prefix": 8, "symbols": symbols, "boost": boost}


def session_rules(open_: Callable[[Dialogue], Json], route: str, step: Callable[[int], Json]) -> Rules:
    """The rules of sessions. `open_` opens them and returns the opening; `step` gives a round's message."""

    def token(dialogue: Dialogue) -> None:
        opening = open_(dialogue)
        dialogue.theirs.refuses(401, "an opening with a wrong token", "", opening, token="wrong")
        dialogue.theirs.refuses(401, "a message with a wrong token", route, step(0), token="wrong")

    def life(dialogue: Dialogue) -> None:
        theirs = dialogue.theirs
        open_(dialogue)
        Session(theirs.http, theirs.url, f"{theirs.run}-other").refuses(404, "a message of another run", route, step(0))
        theirs.tell("POST", route, step(0) | {"a_field_of_a_later_release": 1})
        theirs.tell("DELETE")
        theirs.refuses(404, "a message after the session was closed", route, step(0))
        theirs.tell("DELETE")

    def order(dialogue: Dialogue) -> None:
        opening, theirs = open_(dialogue), dialogue.theirs
        epoch = opening["epoch"]
        theirs.tell("POST", route, step(2))
        theirs.tell("PUT", "", opening)
        theirs.refuses(409, "a message of an earlier round, after a repeat of the opening,", route, step(1))
        theirs.refuses(409, "an opening of an earlier epoch", "", opening | {"epoch": epoch - 1})
        theirs.refuses(409, "a message of an earlier epoch", route, step(3) | {"epoch": epoch - 1})
        theirs.refuses(409, "a message of a later epoch", route, step(3) | {"epoch": epoch + 1})

    def malformed(dialogue: Dialogue) -> None:
        epoch = open_(dialogue)["epoch"]
        dialogue.theirs.refuses(422, "a message that lacks its fields", route, {"epoch": epoch, "round": 0})

    return {
        "only the token opens the routes": token,
        "a session lasts from its opening to its closing": life,
        "old rounds and other epochs are refused": order,
        "a malformed message is refused": malformed,
    }

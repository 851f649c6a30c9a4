"""The one shape in which every service reports an error, and the way back from it to an exception."""

from pydantic import BaseModel, ValidationError


class Detail(BaseModel):
    key: str
    message: str


class Failure(BaseModel):
    """The body of every answer with a status of 400 or more."""

    error: str
    problems: list[Detail] = []
    host: str = ""

    @classmethod
    def parse(cls, body: bytes) -> "Failure":
        """Reads the body of a refusal. Any other text, such as a proxy's page, becomes the `error`."""
        try:
            return cls.model_validate_json(body)
        except ValidationError:
            return cls(error=body[:200].decode(errors="replace"))


def is_gateway_error(status: int, body: bytes) -> bool:
    """Tells whether a proxy answered because the service behind it did not. A service's own 503 is a `Failure`."""
    if status != 503:
        return status in (502, 504)
    try:
        Failure.model_validate_json(body)
    except ValidationError:
        return True
    return False

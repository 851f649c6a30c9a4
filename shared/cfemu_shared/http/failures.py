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
        """Also of a body from a proxy, or from a program that is not one of ours."""
        try:
            return cls.model_validate_json(body)
        except ValidationError:
            return cls(error=body[:200].decode(errors="replace"))

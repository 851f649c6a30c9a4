"""Settings of the services, from flags or from `CFEMU_*` variables."""

import ipaddress
import os
import re
import secrets
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock
from platformdirs import user_state_path
from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from cfemu_shared.errors import InputError
from cfemu_shared.problems import input_error
from cfemu_shared.protocol.session import Url

CPU_PORT = 8000

# What fits into an HTTP header.
_TOKEN = r"^[!-~]+$"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Settings(BaseSettings):
    """The token of a deployment, which the services and their clients share."""

    model_config = SettingsConfigDict(env_prefix="CFEMU_", env_ignore_empty=True, allow_inf_nan=False)

    token: str | None = Field(None, repr=False)
    token_file: Path = Field(default_factory=lambda: user_state_path("cfemu") / "token")

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: str | None) -> str | None:
        """Refuses a token that no header can carry. Unlike a field's pattern, it does not repeat the secret."""
        if token is not None and not re.fullmatch(_TOKEN, token):
            raise ValueError("must be one word of ASCII characters")
        return token

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """Reads the settings from the flags and the environment. A flag that is None counts as not given."""
        given = {name: value for name, value in flags.items() if value is not None}

        def source(name: str) -> str:
            return f"--{name.replace('_', '-')}" if name in given else f"CFEMU_{name.upper()}"

        try:
            return cls(**given)
        except ValidationError as error:
            problems = [problem | {"loc": (source(str(problem["loc"][0])),)} for problem in error.errors()]
            raise input_error(problems) from None

    def known_token(self) -> str | None:
        """Returns the token that was given, or else the one in the token file, if that can be read."""
        try:
            token = self.token or self.token_file.read_text(encoding="utf-8-sig", errors="replace").strip()
        except OSError:
            return None
        if token and not re.match(_TOKEN, token):
            raise InputError(f"the token file {self.token_file} must hold one word of ASCII characters")
        return token or None

    def require_token(self) -> str:
        """Returns the deployment's token. If there is none, whichever service starts first creates the token file."""
        if token := self.known_token():
            return token
        try:
            self.token_file.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{self.token_file}.lock", timeout=10):
                if not (token := self.known_token()):
                    token = secrets.token_urlsafe(32)
                    descriptor = os.open(self.token_file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
                    with os.fdopen(descriptor, "w") as file:
                        file.write(token)
        except OSError as error:
            raise InputError(
                f"cannot create the token file {self.token_file} ({error.strerror}): set CFEMU_TOKEN instead"
            ) from None
        return token


class ServiceSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(0, ge=0, le=65535)
    # A container binds to all addresses, while its port may be published on loopback only.
    published_on: str | None = None
    allowed_hosts: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: Any) -> Any:
        """Accepts a level as other programs spell it, such as INFO or WARN."""
        if not isinstance(level, str):
            return level
        return {"warn": "warning"}.get(name := level.strip().lower(), name)

    @property
    def exposed(self) -> bool:
        return not is_loopback(self.published_on or self.host)


class HostSettings(ServiceSettings):
    cpu: Url = f"http://127.0.0.1:{CPU_PORT}"
    advertise_url: Url | None = None
    # Below the CPU's own, so that an AP can still say which UE host kept it waiting.
    call_timeout_s: float = Field(60, gt=0)


class CpuSettings(ServiceSettings):
    port: int = Field(CPU_PORT, ge=0, le=65535)
    store: str | None = None
    heartbeat_s: float = Field(1, gt=0)
    host_timeout_s: float = Field(5, gt=0)
    host_wait_s: float = Field(30, ge=0)
    call_timeout_s: float = Field(120, gt=0)
    concurrent_runs: int = Field(4, ge=1, le=32)
    run_memory_mb: int | None = Field(None, ge=100)
    checkpoint_every: int = Field(25, ge=1)

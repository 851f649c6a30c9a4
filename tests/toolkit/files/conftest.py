from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError


@pytest.fixture
def write(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[..., str]:
    """Writes a file into an empty working directory, and returns its name."""
    monkeypatch.chdir(tmp_path)

    def write_file(text: str, name: str = "data.csv", encoding: str = "utf-8") -> str:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))
        return name

    return write_file


@pytest.fixture
def asked(caplog: pytest.LogCaptureFixture) -> Callable[..., str]:
    """Loads one key, and returns its refusal after "error: ", or else its warnings."""

    def question(key: str, file: Any, **options: Any) -> str:
        caplog.clear()
        try:
            Scenario.load("paper", {key: {"file": file, **options}})
        except InputError as error:
            return f"error: {error}"
        return "\n".join(caplog.messages)

    return question

from collections.abc import Callable
from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[..., str]:
    """Writes a file into an empty working directory, and returns its name."""
    monkeypatch.chdir(tmp_path)

    def write_file(text: str, name: str = "data.csv", encoding: str = "utf-8") -> str:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))
        return name

    return write_file

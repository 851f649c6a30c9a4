"""Provides the Dockerfile's base image, or a stand-in for it on a machine that can pull none."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]

# The Debian release whose python3 has the version of the base image.
_RELEASE, _PYTHON = "bookworm", "3.11"
_PULL_TIMEOUT_S = 300


class NoBaseImageError(RuntimeError):
    """The image can be neither pulled nor stood in for."""


def output(*command: str | Path, env: dict[str, str] | None = None, timeout_s: float = 1800) -> str:
    """Standard output of a command that must succeed."""
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=timeout_s, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stdout[-1000:]}\n{done.stderr[-2000:]}")
    return done.stdout


def succeeds(*command: str, timeout_s: float = 60) -> bool:
    try:
        output(*command, timeout_s=timeout_s)
    except (RuntimeError, OSError, subprocess.TimeoutExpired):
        return False
    return True


@contextmanager
def base_image() -> Iterator[None]:
    """A stand-in bears the real name only within the block, so that no other build picks it up."""
    name = re.findall(r"^FROM (\S+)", (CHECKOUT / "Dockerfile").read_text(), re.MULTILINE)[0]
    if _exists(name) or succeeds("docker", "pull", name, timeout_s=_PULL_TIMEOUT_S):
        yield
        return
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    requirements = project["project"]["dependencies"] + project["build-system"]["requires"]
    contents = repr((name, requirements, (CHECKOUT / "constraints.txt").read_text()))
    stand_in = f"cfemu-stand-in:{hashlib.sha256(contents.encode()).hexdigest()[:12]}"
    if not _exists(stand_in):
        if not shutil.which("debootstrap") or os.geteuid() != 0:
            raise NoBaseImageError(f"{name} cannot be pulled, and a stand-in needs debootstrap and root")
        _import_stand_in(stand_in, name, requirements)
    output("docker", "tag", stand_in, name)
    try:
        yield
    finally:
        output("docker", "rmi", name)


def _exists(image: str) -> bool:
    return succeeds("docker", "image", "inspect", image)


def _import_stand_in(tag: str, name: str, requirements: list[str]) -> None:
    """Debian with Python, and a pip that finds all of `requirements` without a network."""
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        output("debootstrap", "--variant=minbase", "--include=python3,python3-venv", _RELEASE, root)
        (root / "usr/local/bin/python").symlink_to("/usr/bin/python3")
        download = (sys.executable, "-m", "pip", "download", "--only-binary=:all:", f"--python-version={_PYTHON}")
        output(*download, "--constraint", CHECKOUT / "constraints.txt", "--dest", root / "wheelhouse", *requirements)
        (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheelhouse\n")
        output("tar", "--create", "--file", archive, "--directory", root, "--exclude=*.deb", ".")
        changes = (f'LABEL stand-in-for="{name}"', "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8")
        output("docker", "import", *(f"--change={change}" for change in changes), archive, tag)

"""Services in threads of the test process, where a test can reach into them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastapi import FastAPI

from cfemu.deployment.server import listen
from cfemu.testing.serving import serving

TOKEN = "token-of-the-tests"
AUTHORIZATION = {"authorization": f"Bearer {TOKEN}"}


@contextmanager
def served(create: Callable[[str], FastAPI]) -> Iterator[str]:
    """`create` is given the URL that is then yielded."""
    listener, url = listen("127.0.0.1", 0)
    with listener, serving(create(url), listener):
        yield url

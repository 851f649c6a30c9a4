"""Where a page shows `cfemu run` with lines of its summary, the command prints those lines."""

import shlex

import pytest
from typer.testing import CliRunner

from cfemu.cli.commands import app
from tests.manual.test_pages import blocks

LEFT_OUT = "…"


@pytest.mark.parametrize("page", ["model.md", "radio.md"])
def test_a_shown_run_prints_what_the_page_says(page):
    command, *shown = blocks(f"docs/{page}", "console")[0].splitlines()
    arguments = shlex.split(command.removeprefix("$ cfemu "))
    done = CliRunner().invoke(app, [*arguments, "--mode", "inprocess"], catch_exceptions=False)
    assert done.exit_code == 0
    assert set(shown) - {LEFT_OUT} <= set(done.stdout.splitlines())

"""The runs that open the pages print what those pages show."""

import shlex

import pytest
from typer.testing import CliRunner

from cfemu.cli.commands import app
from tests.manual.test_pages import blocks

pytestmark = pytest.mark.slow

LEFT_OUT = "…"


@pytest.mark.parametrize("page", ["model.md", "radio.md"])
def test_a_shown_run_prints_what_the_page_says(page):
    command, *shown = blocks(f"docs/{page}", "console")[0].splitlines()
    arguments = shlex.split(command.removeprefix("$ cfemu "))
    done = CliRunner().invoke(app, [*arguments, "--mode", "inprocess"], catch_exceptions=False)
    assert done.exit_code == 0
    assert set(shown) - {LEFT_OUT} <= set(done.stdout.splitlines())


def test_the_link_of_two_paths_prints_what_its_comment_says(capsys):
    (code,) = blocks("docs/paths.md", "python")
    exec(code, {})
    assert capsys.readouterr().out == code.rpartition("# ")[2]

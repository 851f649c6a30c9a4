"""Each command's help, and what the shell completes."""

import io
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app, run_command
from cfemu.sweeps.grid import parse_flags
from cfemu.sweeps.study import load_study
from cfemu_shared.files.settings import parse_settings
from tests.toolkit.cli.commands import COMMANDS, command_in


def help_of(name, flag="-h"):
    shown = CliRunner().invoke(app, [*name.split()[1:], flag], prog_name="cfemu", terminal_width=78)
    assert shown.exit_code == 0
    return shown.output


@pytest.mark.parametrize("name", COMMANDS)
def test_h_shows_the_help_with_no_description_cut_off(name):
    text = help_of(name)
    assert text == help_of(name, "--help")
    assert max(map(len, text.splitlines())) <= 80
    for command in getattr(COMMANDS[name], "commands", {}).values():
        assert command.help.partition("\n\n")[0] in " ".join(text.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse(name):
    examples = [line.strip() for line in help_of(name).splitlines() if line.startswith(f"    {name}")]
    assert examples
    for example in examples:
        called, arguments = command_in(shlex.split(example.partition(" > ")[0].removesuffix(" -h")))
        given = COMMANDS[called].make_context(called, arguments).params
        settings = parse_settings(given.get("settings") or [])
        if given.get("vary"):
            load_study("paper", settings, grid=parse_flags(given["vary"]))
        else:
            cfemu.Scenario.load("paper", settings)


def test_the_help_imports_nothing_heavy():
    imports = subprocess.run([sys.executable, "-X", "importtime", "-m", "cfemu", "-h"], capture_output=True, text=True)
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in imports.stderr.splitlines()}
    assert "typer" in packages
    assert not packages & {"numpy", "pydantic", "httpx", "fastapi", "rich"}


def offers(*words):
    """For the last of `words`, as bash splits them."""
    variables = {"_CFEMU_COMPLETE": "complete_bash", "COMP_WORDS": "\n".join(["cfemu", *words])}
    with (
        patch.dict(os.environ, variables, COMP_CWORD=str(len(words))),
        redirect_stdout(io.StringIO()) as output,
        pytest.raises(SystemExit),
    ):
        run_command()
    return output.getvalue().split()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["runs", "ex"], ["export"]),
        (["run", "--mo"], ["--mode"]),
        (["run", "pa"], ["paper", "paper-fitted", "park.toml"]),
        (["run", "--set", "s"], ["seed", "scheduler.", "spectral_efficiency."]),
        (["run", "--set", "radio.shad"], ["radio.shadowing_db", "radio.shadowing_correlation_m"]),
        (["sweep", "--vary", "radio.sn"], ["radio.snr_db=", "radio.snr_db=20"]),
        (["run", "--set", "radio.powers"], ["radio.powers=unit", "radio.powers=absolute"]),
        (["run", "--set", "scheduler.scheme", "=", "m"], ["master-ap"]),
        (["run", "--set", "radio.powers", "="], ["unit", "absolute"]),
        (["run", "--set", "=", "radio.powers", "=", "a"], ["absolute"]),
        (["run", "--set", "rounds", "=", "2", "bo"], ["book"]),
        # Where nothing is offered, the shell offers files.
        (["run", "park"], []),
        (["run", "--set", "network.ap_positions", "=", "pa"], []),
        (["run", "--set", "network.ap_positions", "="], []),
    ],
)
def test_what_tab_offers(words, expected, tmp_path, monkeypatch):
    (tmp_path / "park.toml").touch()
    monkeypatch.chdir(tmp_path)
    assert offers(*words) == expected


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_completion_works_in_bash_once_it_is_installed(tmp_path):
    program = tmp_path / "cfemu"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m cfemu "$@"\n')
    program.chmod(0o755)
    session = f"""
        {shlex.quote(sys.executable)} -m cfemu --install-completion > /dev/null && source ~/.bashrc
        function=$(complete -p cfemu | sed 's/.*-F //; s/ .*//')
        COMP_WORDS=(cfemu inspect bo) COMP_CWORD=2
        $function cfemu
        echo "${{COMPREPLY[@]}}"
    """
    variables = os.environ | {"HOME": str(tmp_path), "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", session], env=variables, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("book\n", "")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sweep --drops many", "'--drops': must be a whole number"),
        ("reproduce --drops 0", "'--drops': must be at least 1"),
        ("runs change ID --ap one", "'--ap': must be a whole number"),
        ("sweep --x-scale lin", "'--x-scale': 'lin' is not one of 'auto', 'linear', 'log'."),
    ],
)
def test_a_bad_value_of_a_flag_is_refused_in_plain_words(words, message):
    refusal = CliRunner().invoke(app, words.split(), prog_name="cfemu")
    assert (refusal.exit_code, refusal.output.splitlines()[-1]) == (2, f"Error: Invalid value for {message}")

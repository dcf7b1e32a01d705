"""Other platforms, as far as their names can be feigned on this one."""

import json
import os
import subprocess
import sys

import pytest
from helpers import TRIANGLE, load

from otskit.backends.gekko.opf import Apopt
from otskit.formulations.starts import flat_start


def on_arm_macos(*arguments):
    code = (
        "import platform; platform.system = lambda: 'Darwin'; platform.machine = lambda: 'arm64'\n"
        "from otskit.cli.main import main; main()"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_compare_takes_backends_that_can_run():
    done = on_arm_macos("compare", TRIANGLE, "--json")
    assert "'apopt' cannot run here" in done.stderr
    assert "using bonmin and ipopt" in done.stderr
    runs = json.loads(done.stdout)["runs"]
    assert {run["status"] for run in runs} == {"feasible"}
    assert "apopt" not in str([run["settings"]["backends"] for run in runs])


def test_a_named_backend_is_never_replaced():
    done = on_arm_macos("compare", TRIANGLE, "--backend", "apopt")
    assert done.returncode == 2
    assert "x86-64 only" in done.stderr


def solve_by_gekko():
    network = load("case5_pjm")
    return Apopt(network, {}).solve((), flat_start(network, ()), 60)


def test_under_wsl_gekko_runs_its_linux_program(monkeypatch):
    system, node, _, version, machine = os.uname()
    feigned = os.uname_result((system, node, "6.6-microsoft-standard-WSL2", version, machine))
    monkeypatch.setattr(os, "uname", lambda: feigned)
    assert solve_by_gekko().objective == pytest.approx(17552, rel=1e-4)


def test_on_windows_no_shell_stands_between_gekko_and_its_solver(monkeypatch):
    started, popen = [], subprocess.Popen

    def start_the_linux_program(command, **options):
        started.append((command[0], options["shell"]))
        return popen([command[0].removesuffix(".exe"), *command[1:]], **options)

    monkeypatch.setattr(subprocess, "Popen", start_the_linux_program)
    monkeypatch.setattr(sys, "platform", "win32")
    solve_by_gekko()
    assert [(program[-7:], shell) for program, shell in started] == [("apm.exe", False)]

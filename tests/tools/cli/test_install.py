"""Installed outside the checkout, with nothing but the core dependencies."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs(tmp_path, source):
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    programs, package = tmp_path / "venv" / "bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call("git", "clone", ROOT, "clone", cwd=tmp_path)
        call(programs / "pip", "wheel", "--no-deps", "./clone", cwd=tmp_path)
        (package,) = tmp_path.glob("axisloop-*-py3-none-any.whl")
    call(programs / "pip", "install", package, cwd=tmp_path)
    assert "part 3: pressed to 32.00 mm" in call(programs / "axisloop", "demo", "--fast", cwd=tmp_path)
    assert "bench" in call(programs / "axisloop", "--help", cwd=tmp_path)
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    assert not {"runtime", "axes", "programs", "tools", "tests"} & {path.name for path in site.iterdir()}
    shipped = {path.relative_to(site / "axisloop").as_posix() for path in (site / "axisloop").rglob("*")}
    assert set(call("git", "ls-files", "runtime", "axes", "programs", "tools", cwd=ROOT).split()) <= shipped

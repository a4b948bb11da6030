"""What a run of the tests does on a machine that lacks a program."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

@pytest.mark.needs("mbpoll", "chromedriver")
def test_with_programs(): ...

def test_without(): ...
"""


@pytest.mark.parametrize(("options", "status"), [([], 0), (["-n1"], 0), (["-n1"], 1)])
def test_it_skips_and_says_what_to_install_unless_skips_are_forbidden(tmp_path, options, status):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_it.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", *options]
    environment = {"PATH": "", "AXISLOOP_NO_SKIPS": "1" * status}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == status and "1 passed, 1 skipped" in done.stdout
    assert done.stdout.splitlines()[-1 - status].endswith("apt-get install chromium-driver mbpoll")

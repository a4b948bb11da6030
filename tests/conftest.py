"""A test that needs a missing program skips, and one closing line says what to install."""

import os
import shutil

import pytest

PACKAGES = {
    "chromium": "chromium",
    "chromedriver": "chromium-driver",
    "mbpoll": "mbpoll",
    "mosquitto": "mosquitto",
    "mosquitto_passwd": "mosquitto",
    "mosquitto_pub": "mosquitto-clients",
    "openssl": "openssl",
    "systemd-analyze": "systemd",
    "systemd-escape": "systemd",
}
"""Each program that a test may name in `needs`, with its Debian package."""
NO_SKIPS = bool(os.environ.get("AXISLOOP_NO_SKIPS"))


def pytest_collection_modifyitems(items):
    path = f"{os.environ.get('PATH', '')}:/usr/sbin"
    for item in items:
        needed = [program for mark in item.iter_markers("needs") for program in mark.args]
        if missing := [program for program in needed if not shutil.which(program, path=path)]:
            item.user_properties += [("install", PACKAGES[program]) for program in missing]
            item.add_marker(pytest.mark.skip(reason=f"needs {', '.join(missing)}"))


def _skipped(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    return [] if hasattr(config, "workerinput") or reporter is None else reporter.stats.get("skipped", [])


def pytest_sessionfinish(session):
    if NO_SKIPS and _skipped(session.config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config):
    skipped = _skipped(config)
    notes = [note for report in skipped for note in getattr(report, "user_properties", ())]
    if packages := sorted({value for key, value in notes if key == "install"}):
        print(f"To run the tests that need other programs: sudo apt-get install {' '.join(packages)}")
    if skipped and NO_SKIPS:
        print(f"AXISLOOP_NO_SKIPS allows no skip, and there were {len(skipped)}.")

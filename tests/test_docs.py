"""The manual's examples run as they are printed, and its links lead somewhere."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import click
import pytest
from pytest import approx
from ruamel.yaml import YAML

from axisloop.tools.cli import main
from axisloop.tools.testing import Simulation
from support.machines import BUSES, axis

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


class Block(NamedTuple):
    language: str
    label: str
    text: str


def blocks(page, language=None):
    found = re.findall(r"^```(\w*) ?(.*)\n((?:.*\n)*?)```", PAGES[page].read_text(), re.MULTILINE)
    return [Block(*block) for block in found if language in (None, block[0])]


def screws(*names, **settings):
    return {name: axis(address=n + 11, homing={"method": "here"}, **settings) for n, name in enumerate(names)}


def variables(*names):
    return {name: {"type": "bool", "initial": True} for name in names}


CART = {
    "axes": screws("left", "right", "lift", unit="m", units_per_rev=0.03, max_velocity=1, max_acceleration=1),
    "variables": variables("near_dock", "loaded"),
    "groups": {"cart": {"type": "differential", "left": "left", "right": "right", "track": 0.5}},
}
TERMINALS = [("cabinet", 101, 16000), ("rack", 2, 1)]
AROUND = {
    "commands": {"axes": {"x": axis()}, "variables": {"in_position": {"type": "bool"}}},
    "coordinated-motion": {"axes": screws("x", "left", "right", "belt", "punch")},
    "failures": {"axes": screws("x", "y", "conveyor"), "variables": variables("door_closed")},
    "fleet": CART,
    "homing": {
        "axes": {**screws("x", "y"), "turret": axis(address=9, modulo=70, stations=7, homing={"method": 35})},
        "simulation": {"axes": {"z": {"home_switch": [20, 30]}}},
    },
    "io": {
        "simulation": {"inputs": [{"at": 0, "device": d, "input": n, "value": v} for d, n, v in TERMINALS]}
    },
    "operator-page": {"axes": screws("feeder"), "variables": variables("start")},
    "vehicles": CART,
}
"""What a page's examples take for granted. Elsewhere that is an axis x."""

OUTCOMES = {
    "README": [lambda sim: sim.true_position("x") == approx(100, abs=0.02)],
    "commands": [lambda sim: sim["in_position"].value and sim.true_position("x") == approx(20, abs=0.02)],
    "commissioning": [lambda sim: sim["x"].homed is False and sim.true_position("x") == approx(0, abs=0.02)],
    "coordinated-motion": [
        lambda sim: sim["xy"].position == approx((20, 80), abs=0.02),
        lambda sim: sim.true_position("belt") == approx(270, abs=1),
    ],
    "fleet": [lambda sim: set(sim._machine.programs.loaded[0].actions) == {"pick", "reset_faults"}],
    "homing": [lambda sim: sim["z"].position == approx(95, abs=0.02), lambda sim: sim["turret"].station == 1],
    "io": [lambda sim: sim["clamp"].value],
    "operator-page": [lambda sim: sim.true_position("feeder") == approx(25, abs=0.02)],
    "programs": [
        lambda sim: sim.true_position("x") == approx(80, abs=0.02),
        lambda sim: sim.true_position("x") == approx(100, abs=0.02),
    ],
    "tables": [lambda sim: sim.true_position("x") == approx(15, abs=0.02)],
    "vehicles": [lambda sim: sim["cart"].pose[:2] == approx((0, 2), abs=0.01)],
}
"""For each program of a page, what holds once it has run."""


def merged(under, over):
    both = {
        key: merged(under[key], over[key]) for key in under.keys() & over.keys() if type(over[key]) is dict
    }
    return {**under, **over, **both}


def machine_of(page, folder):
    machine = {"buses": BUSES, **AROUND.get(page, {})}
    for block in blocks(page, "yaml"):
        machine = merged(machine, YAML(typ="safe").load(io.StringIO(block.text)))
    machine.setdefault("axes", screws("x"))
    machine.pop("programs", None)
    for block in blocks(page, "csv"):
        (folder / "steps.csv").write_text(block.text)
        (folder / "old.csv").write_text("name;position\n공급;1,5\n", encoding="cp949")
    if fleet := machine.get("fleet"):
        fleet["credentials"] = "mqtt"
        for name in ("mqtt", fleet["tls"]["ca"]):
            (folder / name).write_text("user\npassword\n")
    (folder / "machine.yaml").write_text(json.dumps(machine))
    return folder / "machine.yaml"


def examples(language):
    others = (page for page in PAGES if page != "tutorial")
    return [(page, number) for page in others for number, _ in enumerate(blocks(page, language))]


@pytest.mark.parametrize("page", dict(examples("yaml")))
def test_each_machine_file_starts_on_twins(page, tmp_path):
    with Simulation(machine_of(page, tmp_path)) as sim:
        sim.start()
        assert not sim.faults


@pytest.mark.parametrize(("page", "number"), examples("python"))
def test_each_program_does_what_its_page_says(page, number, tmp_path):
    text = blocks(page, "python")[number].text
    (tmp_path / "program.py").write_text(text)
    with Simulation(machine_of(page, tmp_path), [tmp_path / "program.py"]) as sim:
        if "def main" in text and "while True" not in text:
            sim.run()
        else:
            sim.run_for(3)
        assert OUTCOMES[page][number](sim) and not sim.faults


def test_the_tutorial_works_from_top_to_bottom(tmp_path):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    said = ""
    for block in blocks("tutorial"):
        if block.language != "sh":
            (tmp_path / block.label).write_text(block.text)
            continue
        done = subprocess.run(
            ["sh", "-ec", block.text], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        said += done.stdout + done.stderr
        assert done.returncode == (block.label == "fails"), said
    assert "3 strokes, resting at 20.0 mm" in said and "Look for a jam" in said and "1 passed" in said
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES)
def test_each_command_line_names_only_commands_and_options_that_exist(page):
    text = PAGES[page].read_text()
    for line in re.findall(r"(?:^|^\$ |`)axisloop ([a-z][^`\n#]*)", text, re.MULTILINE):
        words = shlex.split(line) if line.count('"') % 2 == 0 else line.split()
        if not (command := main.get_command(click.Context(main), words[0])):
            assert not re.search(r"--|\.yaml", line), line  # Prose, or the name of a format
            continue
        commands = [command, *getattr(command, "commands", {}).values()]
        known = {
            name
            for each in commands
            for option in each.params
            for name in (*option.opts, *option.secondary_opts)
        }
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= {*known, "--help"}, line


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+)\.md", PAGES["README"].read_text()))
    assert linked == PAGES.keys() - {"README"}

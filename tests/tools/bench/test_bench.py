"""The benchmarks run and report. What takes host time is not judged here; what virtual time fixes, is."""

import json

from pytest import approx

from axisloop.tools.bench.cpu import compare
from support.processes import axisloop


def test_the_wire_figures_meet_their_marks():
    done = axisloop("bench", "response", "load", "--json")
    response, *loads = json.loads(done.stdout)["figures"]
    assert response["ours"] == 1 and len(loads) == 2
    for load in loads:
        assert load["ours"] <= 70 and load["ours"] == approx(load["reference"], abs=5)


def test_the_scan_does_on_the_tape_what_it_did_on_the_twins(tmp_path):
    figure = compare(tmp_path, 2, paths=False, rounds=1)  # It raises if the two differ.
    assert figure.ours > 0 and figure.reference > 0

import subprocess
import sys
from importlib import import_module

import pytest

from axisloop.axes.drives.registry import FAMILIES, family_named
from axisloop.tools.twins.rig import TWINS


@pytest.mark.parametrize("name", FAMILIES)
def test_a_registered_family_has_its_name_a_trial_and_a_twin(name):
    family = family_named(name)
    assert family.name == name and name in TWINS
    assert import_module(f"axisloop.tools.commissioning.verify.{family.package}").make_trial


def test_a_run_loads_no_other_family_and_nothing_for_decoding():
    script = (
        "import sys, axisloop.axes.install; from axisloop.axes.drives.registry import family_named;"
        "family_named('csd5'); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "csd5" in loaded
    assert not [word for word in ("drives.fda", "drives.eld2", "register_map") if word in loaded]

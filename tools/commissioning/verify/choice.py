"""Finds a family's trial. The module that has the name of the family's package offers `make_trial`."""

from importlib import import_module

from axisloop.axes.core.joint import Joint
from axisloop.axes.drives.registry import family_of
from axisloop.tools.commissioning.verify.trial import Trial


def trial_for(joint: Joint, travel: float) -> Trial:
    trial: Trial = import_module(f"{__package__}.{family_of(joint.drive).package}").make_trial(joint, travel)
    return trial

"""What is asked of an FDA drive."""

from axisloop.axes.core.joint import Joint
from axisloop.tools.commissioning.verify.fda.motion import SpeedTrial
from axisloop.tools.commissioning.verify.fda.positioner import PositionerTrial
from axisloop.tools.commissioning.verify.trial import Trial


def make_trial(joint: Joint, travel: float) -> Trial:
    return (SpeedTrial if joint.settings.drive == "fda6000" else PositionerTrial)(joint, travel)

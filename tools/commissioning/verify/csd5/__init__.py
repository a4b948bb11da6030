"""What is asked of a CSD5."""

from axisloop.axes.core.joint import Joint
from axisloop.tools.commissioning.verify.csd5.indexing import IndexingTrial
from axisloop.tools.commissioning.verify.csd5.presets import PresetTrial
from axisloop.tools.commissioning.verify.trial import Trial


def make_trial(joint: Joint, travel: float) -> Trial:
    return (PresetTrial if joint.drive.lacks("move") else IndexingTrial)(joint, travel)

"""The FDA6000C, in either dialect."""

from axisloop.axes.drives.fda import alarms
from axisloop.axes.drives.fda.family import POSITIONER, Family, PositionerNames
from axisloop.axes.drives.fda.keys import KEYS_6000
from axisloop.axes.drives.fda.maps.fda6000c import PARAMETERS
from axisloop.axes.drives.fda.positioner import Positioner
from axisloop.axes.drives.fda.settings import Fda6000cSettings


class Fda6000c(Positioner):
    settings_type = Fda6000cSettings
    settings: Fda6000cSettings
    parameters = PARAMETERS
    status_hint = '"status_register" and, in the 16-bit dialect, "status_outputs_first"'
    family = Family(
        parameters=PARAMETERS,
        alarms=alarms.FDA6000C,
        exceptions=alarms.EXCEPTIONS,
        # Its map has no settings for an auto jog.
        keys={name: key for name, key in KEYS_6000.items() if not name.startswith("auto_jog")},
        wiring=POSITIONER,
        status="St-10",
        feedback=("St-04", "St-07", "St-02"),
        obeys={"P1-15": 1},
        lock="P1-13",
        torque_limits={"P2-04": 1, "P2-05": 1},
        stop_time="P8-02",
        jog_speed="P6-05",
        speed_limits=("St-05",),
        rated_speed="P1-08",
    )
    names = PositionerNames(
        slots="P5",
        speeds=("P3-01", "P3-02", "P3-03", "P3-04"),
        accelerations=("P3-05", "P3-06", "P3-07", "P3-08"),
        decelerations=("P3-10", "P3-11", "P3-12", "P3-13"),
        origin_speeds=("P6-01", "P6-02"),
        origin_ramps=("P3-09", "P3-14"),
        origin_rule="P8-09",
        auto_origin="P8-08",
        gear=("P7-01", "P7-02"),
        polarity=("P7-03", 1),
        turret_cycle="P7-04",
        run_mode="P8-01",
    )

    def split_status(self, values: tuple[int, ...]) -> tuple[int, int]:
        if not self.dialect.wide:
            inputs, outputs = values[::-1] if self.settings.status_outputs_first else values
            values = (inputs << 16 | outputs,)
        return super().split_status(values)

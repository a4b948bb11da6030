"""What the guardian does on the wires, in virtual time, where every collision shows."""

import pytest

from axisloop.tools.host.guardian import plan
from axisloop.tools.host.guardian.link import askers
from axisloop.tools.host.guardian.rescue import Answer, CanLink, ModbusLink, rescue
from support.eds_text import eds_text
from support.machines import Bench
from support.turning import AXES, ON_THE_LINE, OUTPUTS, program

MS = 1_000_000
SILENCE_NS = plan.silence_ns(4 * MS, 100 * MS)


def turning(**simulation):
    bench = Bench(AXES, program(), simulation=simulation, **OUTPUTS)
    bench.run_until(lambda: all(bench.true_velocity(name) > 45 for name in AXES))
    bench.run_for(0.3)
    return bench


def targets(bench, bus):
    return [target for _, ask in askers(bench.machine) if (target := ask()).bus == bus]


class Takeover:
    """The scan is left where it is, and the guardian's part is played on the line."""

    def __init__(self, bench, after_ns=SILENCE_NS):
        line, self._wire, clock = bench.machine.lines["rs485"], bench.rig.wires["rs485"], bench.clock
        self._beat_ns, self._targets = clock.now(), {t.name: t for t in targets(bench, "rs485")}
        clock.stall(after_ns)
        self._wire.log = []
        link = ModbusLink(line.port, clock, line.settings, line.echo)
        link.follow(line._sent_ns + 10 * line.settings.character_ns)
        self.off_ms = {}
        for step in range(400):
            bench.rig.timeline.at(clock.now() + step * MS, self._look, bench)
        asked = list(self._targets.values())
        answers = rescue(
            link, asked, link.disable_at_ns(asked, plan.disabled_by_ns(self._beat_ns, clock.now()))
        )
        self.answers = dict(zip(self._targets, answers, strict=True))
        clock.stall(500 * MS)

    def _look(self, bench):
        bench.rig.advance(bench.clock.now())
        for name in ON_THE_LINE:
            if bench.rig.motors[name].mode == "off":
                self.off_ms.setdefault(name, (bench.clock.now() - self._beat_ns) / MS)

    def sent_ms(self, frame):
        return [(ns - self._beat_ns) / MS for ns, way, data in self._wire.log if (way, data) == ("tx", frame)]

    def stops_ms(self, name):
        return self.sent_ms(self._targets[name].stop[0])

    def disables_ms(self, name):
        return self.sent_ms(self._targets[name].disable[0])


@pytest.mark.pitfall(12)
@pytest.mark.parametrize("after_ns", [0, SILENCE_NS], ids=["killed", "frozen"])
def test_five_drives_on_a_line_are_stopped_then_disabled_within_250_ms(after_ns):
    bench = turning()
    assert bench.output("cabinet", 1) == 1
    takeover = Takeover(bench, after_ns)
    assert set(takeover.answers.values()) == {Answer.CONFIRMED}
    assert sorted(takeover.off_ms) == sorted(ON_THE_LINE)
    assert max(takeover.off_ms.values()) <= 250
    assert max(takeover.stops_ms(name)[0] for name in ON_THE_LINE) < min(
        takeover.disables_ms(name)[-1] for name in ON_THE_LINE
    )
    assert [bench.true_velocity(name) for name in ON_THE_LINE] == [0] * 5
    assert bench.output("cabinet", 1) == 0
    assert bench.rig.wires["rs485"].collisions == bench.rig.wires["rs485"].crowded_requests == 0


@pytest.mark.parametrize("silent", [["turret"], ["spindle"], ["turret", "wide"]])
def test_a_silent_drive_does_not_use_up_the_others_time(silent):
    bench = turning()
    for name in silent:
        bench.inject("silent", axis=name)
    takeover = Takeover(bench)
    assert [name for name, answer in takeover.answers.items() if answer is Answer.SILENT] == silent
    assert sorted(takeover.off_ms) == sorted(set(ON_THE_LINE) - set(silent))
    assert max(takeover.off_ms.values()) <= 250
    assert all(len(takeover.disables_ms(name)) >= 3 for name in silent)


def test_a_drive_that_comes_back_is_disabled_and_never_sent_a_stop_after_that():
    bench = turning()
    bench.inject("silent", axis="indexer", duration=0.6)
    takeover = Takeover(bench)
    assert takeover.answers["indexer"] is Answer.CONFIRMED
    assert bench.true_velocity("indexer") == 0
    assert max(takeover.stops_ms("indexer")) < min(takeover.disables_ms("indexer"))


@pytest.mark.parametrize("way", ["tx", "rx"])
def test_lost_frames_are_sent_again(way):
    bench, count = turning(), iter(range(10**6))
    bench.rig.wires["rs485"].filter = lambda d, frame: None if d == way and next(count) % 3 == 0 else frame
    assert set(Takeover(bench).answers.values()) == {Answer.CONFIRMED}
    assert [bench.true_velocity(name) for name in ON_THE_LINE] == [0] * 5


@pytest.mark.parametrize("echo", ["whole", "split", "joined"])
def test_an_adapters_echo_is_no_confirmation(echo):
    bench = turning(buses={"rs485": {"echo": echo}})
    bench.inject("silent", axis="indexer")
    answers = Takeover(bench).answers
    assert answers.pop("indexer") is Answer.SILENT
    assert set(answers.values()) == {Answer.CONFIRMED}


def test_an_adapter_that_is_plugged_in_again_is_used():
    bench = turning()
    bench.inject("unplug", bus="rs485", duration=0.5)
    assert set(Takeover(bench).answers.values()) == {Answer.CONFIRMED}
    assert [bench.true_velocity(name) for name in ON_THE_LINE] == [0] * 5


def test_drives_that_were_off_are_never_switched_on():
    bench = Bench(AXES)
    bench.start()
    modes = set()
    bench.rig.wires["rs485"].filter = lambda _, frame: (
        modes.update(bench.rig.motors[name].mode for name in ON_THE_LINE) or frame
    )
    assert set(Takeover(bench).answers.values()) == {Answer.CONFIRMED}
    assert modes == {"off"}


@pytest.mark.pitfall(12)
def test_can_drives_and_outputs_are_stopped_long_before_their_watchdog_would():
    bench = Bench(AXES, program(), supervision={"watchdog": "20 s"}, **OUTPUTS)
    bench.run_until(lambda: bench.true_velocity("slide") > 45 and bench.output("rack", 1))
    link, asked = CanLink(bench.rig.ports["can0"], bench.clock), targets(bench, "can0")
    began_ns = bench.clock.now()
    assert set(rescue(link, asked, link.disable_at_ns(asked))) == {Answer.CONFIRMED}
    assert bench.clock.now() - began_ns < 200 * MS
    bench.clock.stall(10 * MS)
    assert (bench.true_velocity("slide"), bench.rig.motors["slide"].mode) == (0, "off")
    assert bench.output("rack", 1) == 0


def test_each_segment_of_a_long_write_is_confirmed(tmp_path):
    (path := tmp_path / "box.eds").write_text(eds_text("1000 7 ro 0; 1017 6 rw 0; 2000 1B rw 0"))
    devices = {"box": {"type": "canopen", "eds": str(path), "bus": "can0", "address": 10}}
    bench = Bench({}, devices=devices, io={"big": {"device": "box", "object": 0x2000, "safe": 2**40}})
    link, (target,) = CanLink(bench.rig.ports["can0"], bench.clock), targets(bench, "can0")
    assert [link.exchange(frame, False) for frame in target.stop] == [Answer.CONFIRMED] * 3
    assert bench.output("box", 0x200000) == 2**40

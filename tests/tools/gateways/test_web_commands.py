"""Commands from the page, in virtual time, judged by the twins' mechanics."""

import socket

import pytest

from axisloop.runtime.worker import Channel
from axisloop.tools.gateways import web
from axisloop.tools.gateways.web.link import MOST_REQUESTS, Link
from axisloop.tools.gateways.web.outline import outline
from axisloop.tools.host.jog import LEASE
from support.machines import Bench, axis
from support.tables import POSITIONERS
from support.variants import (
    CANOPEN,
    axes_of,
    both_canopen,
    bus_delay,
    every_positioner,
    every_variant,
    near,
    on,
    settle,
    switches,
)
from support.web import GROUPS

HERE = {"method": "here"}
SHUTTLE = """
async def main(x):
    await x.enable()
    try:
        while True:
            await x.move_by(50)
    finally:
        x.move_by(-500)
"""
IDLE = "from axisloop.runtime import sleep\nasync def main(x):\n    await sleep(1000)\n"


def shuttle(family):
    if family in POSITIONERS:
        return SHUTTLE
    return SHUTTLE.replace("move_by(50)", "move_velocity(200)").replace(
        "move_by(-500)", "move_velocity(-200)"
    )


class Operator(Bench):
    """Stands where the server would, at the far end of the link."""

    def __init__(self, axes=None, program=None, **sections):
        super().__init__(axes, program, **sections)
        self.link, theirs = socket.socketpair()
        self.server, self._theirs = Channel(self.link), theirs
        link = Link(self._run, web.prepare(self._run), Channel(theirs))
        self.machine.sources["web"] = link.take
        self.machine.services.append(link.serve)
        self.number, self.answers = 0, {}

    def close(self):
        super().close()
        self.link.close()
        self._theirs.close()

    def post(self, *request):
        self.number += 1
        self.server.send((self.number, "tester", *request))
        return self.number

    def heard(self):
        messages = self.server.receive(1 << 20)
        self.answers |= {message[1]: message[3] for message in messages if message[0] == "answer"}
        return messages

    def ask(self, *request):
        """The refusal, or None."""
        number = self.post(*request)
        self.run_until(lambda: (self.heard(), number in self.answers)[1], 60)
        return self.answers[number]

    def jog(self, velocity, seconds, name="x"):
        """Press, and keep holding. Returns the jog's number with the button still down."""
        assert self.ask("jog", name, velocity, self.time) is None
        jog, end = self.number, self.time + seconds
        while self.time < end:
            self.run_for(0.1)
            self.ask("hold", name, jog, self.time)
        return jog

    def stays_put(self, name="x"):
        before = self.true_position(name)
        self.run_for(1)
        return self.true_position(name) == pytest.approx(before, abs=0.01)


@every_variant
def test_every_drive_jogs_while_held_and_stops_when_let_go(family):
    with Operator(axes_of(family, homing=HERE)).ready() as page:
        page.jog(-20, 2)
        assert page.true_velocity("x") == pytest.approx(-20, rel=0.05)
        assert page.ask("let_go", "x") is None
        page.run_for(0.4)
        assert page.stays_put()
        assert (page["x"].state, page.faults) == ("standstill", [])


@every_variant
def test_a_jog_stops_when_its_messages_do_and_late_ones_do_not_revive_it(family):
    with Operator(axes_of(family)).ready() as page:
        pressed = page.time
        jog = page.jog(20, 1)
        last, place = page.time, page.true_position("x")
        settle(page, LEASE + 0.1)
        assert page.true_position("x") - place < 20 * (LEASE + 0.05 + bus_delay(page))
        assert "has ended" in page.ask("hold", "x", jog, page.time)
        assert "late" in page.ask("jog", "x", 20, pressed)
        assert "late" in page.ask("jog", "x", 20, last + LEASE / 2)
        assert page.stays_put()
        assert any("fell silent" in event.text for event in page.events)


@every_variant
@pytest.mark.parametrize("message", ["replayed", "from the future", "of another jog"])
def test_only_a_fresh_message_of_this_jog_keeps_it_going(family, message):
    with Operator(axes_of(family)).ready() as page:
        jog = page.jog(20, 0.3)
        seen = page.time
        for _ in range(7):
            page.run_for(0.1)
            false = {"replayed": (jog, seen), "from the future": (jog, 1e6), "of another jog": (0, page.time)}
            page.ask("hold", "x", *false[message])
        assert page.true_velocity("x") == pytest.approx(0, abs=0.1)


@every_variant
@pytest.mark.parametrize("ending", [("let_go", "x"), ("stop",)])
def test_a_press_that_is_overtaken_by_its_end_moves_nothing(family, ending):
    with Operator(axes_of(family)).ready() as page:
        seen = page.time
        page.ask(*ending)
        assert "late" in page.ask("jog", "x", 20, seen)
        assert page.stays_put()


@pytest.mark.parametrize(
    ("family", "group", "parting"),
    [
        *((family, GROUPS["cartesian"][0], "both.line_to((50, 50))") for family in CANOPEN),
        *((family, GROUPS["cartesian"][0], "both.move_to((50, 50))") for family in POSITIONERS),
        *((family, GROUPS["vehicle"][0] | {"track": 0.5}, "both.drive_by(1)") for family in CANOPEN),
    ],
)
def test_stop_also_ends_what_a_group_has_queued(family, group, parting):
    program = IDLE.replace("(x)", "(both)").replace("await", "try: await") + f"    finally: {parting}\n"
    axes = axes_of(family, "xy", unit="m")
    with Operator(axes, program, groups={"both": group}).ready() as page:
        assert page.ask("stop") is None
        page.run_for(1)
        assert page.true_position("x") == pytest.approx(0, abs=0.01)


@every_variant
def test_a_jog_stops_at_once_when_the_server_goes(family):
    with Operator(axes_of(family)).ready() as page:
        page.jog(20, 0.5)
        page.link.close()
        settle(page, 0.1)
        assert page.true_velocity("x") == pytest.approx(0, abs=0.5)
        assert "server has ended" in page.events[-1].text


@every_variant
def test_a_jog_stops_at_the_soft_limit_without_a_fault_and_can_come_back(family):
    short = 0.02 if family in POSITIONERS else 12
    with Operator(axes_of(family, homing=HERE, limits=[-50, 40])).ready() as page:
        page.jog(30, 3)
        assert 40 - short <= page.true_position("x") <= 40.02
        assert "soft limit" in page.ask("jog", "x", 30, page.time)
        page.jog(-30, 1.5)
        assert page.true_position("x") < 20
        assert page.faults == []


@every_positioner
def test_an_axis_that_is_not_homed_jogs_no_faster_than_it_homes(family):
    simulation = switches(family, home_switch=[-9, -5])
    with Operator(
        axes_of(family, homing={"method": "switch", "velocity": 15}, limits=[0, 10]), simulation=simulation
    ) as page:
        page.start()
        assert "disabled" in page.ask("jog", "x", 5, page.time)
        page.ask("enable", "x")
        assert "up to 15 mm/s until it is homed" in page.ask("jog", "x", 16, page.time)
        page.jog(15, 1)
        assert page.true_velocity("x") == pytest.approx(15, rel=0.05)


@both_canopen
def test_the_sides_of_a_gantry_move_only_together(family):
    sides = axes_of(family, "ab", homing=HERE, limits=[-9, 90])
    with Operator(sides, groups={"beam": {"type": "gantry", "axes": ["a", "b"], "max_skew": 0.5}}) as page:
        page.start()
        assert [page.ask("enable", "a"), page.ask("home", "b")] == [None, None]
        page.jog(40, 1, "a")
        page.ask("let_go", "b")
        page.run_for(0.3)
        assert page.true_position("a") > 30
        assert page.true_position("b") == pytest.approx(page.true_position("a"), abs=0.05)


@every_variant
def test_the_end_of_a_jog_leaves_alone_a_command_that_took_over(family):
    with Operator(axes_of(family)).ready() as page:
        page.jog(20, 0.3)
        move = page["x"].move_to(300) if family in POSITIONERS else page["x"].move_velocity(50)
        page.ask("let_go", "x")
        page.run(move)
        if family in POSITIONERS:
            assert page.true_position("x") == near(page, 300)
        else:
            page.run_for(1)
            assert page.true_velocity("x") == pytest.approx(50, rel=0.05)


@every_variant
def test_hands_stay_off_an_axis_of_a_running_program_but_not_off_the_others(family):
    with Operator(axes_of(family, "xy", homing=HERE), IDLE).ready() as page:
        for request in (("jog", "x", 5, page.time), ("home", "x"), ("disable", "x"), ("disable",)):
            assert "a running program commands x" in page.ask(*request)
        page.jog(10, 0.5, "y")
        page.ask("stop")
        assert page.stays_put("y")
        page.jog(10, 0.5)
        assert "x is not at rest" in page.ask("start")


@every_variant
def test_stop_wins_over_a_programs_last_words_and_the_run_lives_on(family):
    with Operator(axes_of(family), shuttle(family)) as page:
        page.run_until(lambda: page.true_position("x") > 20)
        assert page.ask("stop") is None
        assert 20 < page.true_position("x") < 40 + 200 * bus_delay(page)
        settle(page)
        assert page.stays_put()
        assert page.ask("start") is None
        page.run_until(lambda: page.true_position("x") > 100, 5)


@pytest.mark.parametrize(("family", "kind"), on(CANOPEN, *GROUPS) + on(POSITIONERS, "point to point"))
def test_stop_drops_all_that_a_group_has_queued(family, kind):
    group, order = GROUPS.get(kind, (GROUPS["cartesian"][0], "g.move_to((500, 300))"))
    program = SHUTTLE.replace("x.move_by(50)", order).replace("x.move_by(-500)", order).replace("x", "g")
    with Operator(axes_of(family, "xy"), program, groups={"g": group}) as page:
        page.run_until(lambda: abs(page.true_position("x")) > 20)
        assert page.ask("stop") is None
        page.run_for(0.2)
        assert page.stays_put()


def test_stop_halts_a_virtual_master_too():
    with Operator(groups={"line": {"type": "virtual", "max_velocity": 50, "max_acceleration": 500}}) as page:
        page.start()
        page.run(page["line"].move_velocity(20))
        page.ask("stop")
        page.run_for(0.2)
        assert page["line"].velocity == 0


@every_positioner
def test_stop_ends_homing_in_stages(family):
    homing = {"method": "switch", "velocity": 20}
    axes = axes_of(family, "xy", homing=homing)
    axes["y"]["homing"] = {**homing, "stage": 1}
    mechanics = switches(family, axes, start=30, home_switch=[-5, 0])
    with Operator(axes, simulation=mechanics) as page:
        page.start()
        page.ask("enable")
        page.post("home")
        page.run_until(lambda: page["x"].homed)
        page.ask("stop")
        page.run_for(2)
        assert page.true_position("y") == pytest.approx(30, abs=0.01)


@every_variant
def test_after_a_fault_the_operator_resets_and_starts_and_reset_moves_nothing(family):
    with Operator(axes_of(family), shuttle(family)) as page:
        page.run_until(lambda: page.true_position("x") > 20)
        end_of_jam = page.inject("jam", axis="x")
        with pytest.raises(Exception, match="move_by" if family in POSITIONERS else r"x \("):
            page.run_for(5)
        assert "Reset it first" in page.ask("start")
        page.run_for(1)
        end_of_jam()
        assert page.ask("reset") is None
        assert page.machine.faults.active == []
        assert page.stays_put()
        assert page.ask("start") is None
        page.run_until(lambda: page.true_position("x") > 100, 5)


def test_a_flood_is_taken_a_few_requests_a_scan():
    with Operator().ready() as page:
        for _ in range(50):
            page.post("let_go", "x")
        page.run_for(5 * page.machine.cycle)
        page.heard()
        assert len(page.answers) == 5 * MOST_REQUESTS


def test_samples_and_states_are_sent_only_when_wanted():
    with Operator().ready() as page:
        page.run_for(0.5)
        assert {message[0] for message in page.heard()} == {"times"}
        page.server.send(("sample", ["scan.count"]))
        page.run_for(0.5)
        page.server.send(("sample", []))
        page.run_for(0.5)
        counts = [row[1][0] for message in page.heard() if message[0] == "samples" for row in message[2]]
        assert counts == list(range(counts[0], counts[0] + 125))


def test_a_vehicle_has_a_path_with_a_heading():
    wheels = {"left": axis(), "right": axis(address=2, reverse=True)}
    cart = {"type": "differential", "left": "left", "right": "right", "track": 500}
    with Bench(wheels, groups={"cart": cart}) as bench:
        path = outline(bench.machine, True)["paths"]["cart"]
        assert {*path["actual"], *path["commanded"], path["heading"]} <= bench.machine.image.keys()


@every_variant
def test_a_stop_during_start_up_keeps_the_programs_from_starting(family):
    with Operator(axes_of(family), shuttle(family)) as sim:
        stop = sim.post("stop")
        sim.run_for(2)
        sim.heard()
        assert (sim.answers[stop], sim.true_position("x"), sim["x"].enabled) == (None, 0, False)
        assert sim.ask("start") is None
        assert not sim.stays_put()


def test_stop_makes_a_forced_output_safe_though_no_program_runs():
    with Operator(program=IDLE, io={"clamp": {"axis": "x", "output": 2}}) as sim:
        sim.start()
        for request, level in ((["stop"], 0), (["force", "clamp", True], 1), (["stop"], 0)):
            assert sim.ask(*request) is None
            sim.run_for(0.05)
            assert sim.output("x", 2) == level

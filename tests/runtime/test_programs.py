"""Programs: binding, order, waiting, and what becomes of those that misbehave."""

import sys
from textwrap import dedent

import pytest

from axisloop.axes import State
from axisloop.runtime import InputError, all_of, any_of, sleep, until, within
from support.machines import Bench, axis

IMPORTS = "import asyncio, time; from axisloop.axes import Axis; from axisloop.runtime import *\n"
VARIABLES = {"count": {"type": "int16"}, "flag": {"type": "bool"}}


def bench(program):
    return Bench(program=IMPORTS + dedent(program).lstrip("\n"), variables=VARIABLES)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (
            "async def main(xx): ...",
            ':2: main asks for "xx", which the machine file does not name. Did you mean "x"?',
        ),
        (
            "async def main(count: Axis): ...",
            ':2: main takes "count" as Axis, but the machine file makes it Signal.',
        ),
        ("async def main(count: int): ...", 'takes "count" as int, but the machine file makes it Signal.'),
        ("async def main(count: Signal[bool]): ...", "as Signal[bool], but its type is int16."),
        ("@cyclic\ndef a(): ...\n@cyclic\ndef a(): ...", ":5: this replaces a of line 3"),
        ("def main(x): ...", ':2: main should be an "async def"'),
        ("async def mian(x): ...", 'there is no "async def main"'),
        ("async def main(x:\n", ":2: '(' was never closed."),
        ("import nothing_at_all", ":2: ModuleNotFoundError: No module named 'nothing_at_all'"),
        ("@cyclic\nasync def scan(): ...", ':2: TypeError: @cyclic needs a plain "def"'),
        (
            "async def main(x):\n    sleep(1)",
            ':3: sleep() does not wait by itself. Write "await sleep(...)".',
        ),
        ("async def main(x):\n    await x.mov_to(1)", ':3: x has no "mov_to". Did you mean "move_to"?'),
    ],
)
def test_a_wrong_program_is_refused_before_anything_runs(program, message):
    with pytest.raises(InputError) as error:
        bench(program)
    assert message in str(error.value) and "program.py:" in str(error.value)


def test_cyclic_functions_run_before_main_in_every_scan():
    b = bench("""
        @cyclic
        def tick(count):
            count.value += 1

        async def main(count, x_position, flag, unused=3):
            assert (count.value, x_position.name) == (1, "x.position")
            await sleep(0.1)
            flag.value = count.value == 26
        """)
    b.run()
    assert b["flag"].value and b["count"].value == 26


def test_with_no_main_the_run_goes_on():
    b = bench("@cyclic\ndef tick(count): count.value += 1")
    b.start()
    b.run_for(2)
    assert b["count"].value == 500


@pytest.mark.parametrize(("cycle", "after_sync"), [("4 ms", 0), ("1 ms", 1)])
def test_services_see_every_scan_once_and_wait_for_sync_if_time_is_short(cycle, after_sync):
    b = Bench({name: axis(address=n + 1) for n, name in enumerate("wxyz")}, cycle=cycle).ready()
    machine, seen = b.machine, []
    machine.services.append(lambda: seen.append((machine.count, machine.masters["can0"].count)))
    b.run_for(0.1)
    assert {syncs - scans for scans, syncs in seen} == {after_sync}
    b.close()
    assert [scans for scans, _ in seen] == list(range(seen[0][0], machine.count + 1))


def test_waits_combine():
    b = Bench()
    ended = []

    async def after(seconds):
        try:
            await sleep(seconds)
            return seconds
        finally:
            ended.append(seconds)

    async def main():
        start = b.time
        assert await all_of(after(0.2), after(0.1)) == [0.2, 0.1]
        assert await any_of(after(5), after(0.1)) == 1
        assert await within(1, after(0.1)) == 0.1
        assert await all_of() == []
        for late in (within(0.1, after(7)), until(lambda: False, timeout=0.1)):
            with pytest.raises(TimeoutError, match=r"0\.1 s"):
                await late
        return b.time - start

    assert b.run(main) == pytest.approx(0.6)
    assert ended == [0.1, 0.2, 0.1, 5, 0.1, 7]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("while True: pass", "did not give the scan back in time"),
        ("time.sleep(30)", "did not give the scan back in time"),
        ("await asyncio.sleep(1)", "From axisloop.runtime, await sleep(seconds)"),
        ("asyncio.get_running_loop()", "not under asyncio"),
        ("await asyncio.gather(sleep(1))", "all_of(...) in place of gather"),
        ("await all_of(asyncio.new_event_loop().create_future())", "not under asyncio"),
        ("await all_of(x.halt() for _ in 'a')", "all_of(*moves)"),
        ("await until(flag.value)", "until(lambda: start.value)"),
        ("await sleep(-1)", "zero or more seconds"),
        ("count.value = 40000", "from -32768 to 32767), and cannot hold 40000"),
        ("count.value = 1.5", "cannot hold 1.5"),
        ("x_position.value = 1", "x.position is an input"),
        ("[count][0] == 0", "its value is count.value"),
        ("TON(1)(flag)", "its value is flag.value"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_program_that_misbehaves_stops_the_machine_and_shows_its_line(line, message):
    b = bench(f"""
        async def main(x, count, flag, x_position):
            await x.enable()
            await x.move_velocity(100)
            {line}
        """)
    with pytest.raises(Exception):  # noqa: B017
        b.run()
    b.close()
    assert "program.py:5: " in b.faults[0] and message in b.faults[0] and line in b.faults[0]
    assert b["x"].state is State.ERROR_STOP and b.true_velocity("x") == pytest.approx(0, abs=0.1)


def test_a_finally_block_that_raises_does_not_spare_the_waits_beside_it():
    ended = []

    async def wait(name):
        try:
            await sleep(5)
        finally:
            ended.append(name)
            raise KeyError(name)

    with pytest.raises(KeyError):
        bench("async def main(): await sleep(9)").run(within(0.1, all_of(wait("a"), wait("b"))))
    assert ended == ["a", "b"]


def test_a_retry_loop_with_a_bare_except_cannot_keep_the_scan():
    b = bench("""
        async def main():
            while True:
                try:
                    time.sleep(30)
                except:
                    pass
        """)
    with pytest.raises(Exception):  # noqa: B017
        b.run()
    b.close()
    assert "program.py:5: the program did not give the scan back" in b.faults[0]
    assert sys.gettrace() is None


def test_a_stopped_program_runs_its_finally_blocks_and_tells_where_it_waited():
    b = bench("""
        async def main(flag):
            try:
                await sleep(100)
            finally:
                flag.value = True
        """)
    b.run_for(1)
    assert [place[1:] for place in b.machine.programs.waiting_at()] == [(4, "await sleep(100)")]
    b.close()
    assert b["flag"].value

"""The page in headless Chromium, judged by the twins' mechanics."""

import csv
import os
import signal
import time

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from support.machines import axis, write_machine
from support.processes import Processes, wait_until
from support.web import Served, chromium

pytestmark = pytest.mark.needs("chromium", "chromedriver")

MARKUP = "<img src=x id=injected>"
PROGRAM = f"""\
from axisloop.runtime import until

async def main(x, y, fail):
    await x.enable()
    await y.enable()
    await until(lambda: fail.value)
    raise ValueError("{MARKUP}")
"""


class Page:
    def __init__(self, browser, served, folder):
        self.browser, self.served, self.folder = browser, served, folder

    def open(self, token=True):
        self.browser.get(f"{self.served.url}icon.svg")
        self.browser.execute_script("sessionStorage.clear()")
        self.browser.get(self.served.url + f"#token={self.served.token}" * token)

    def find(self, selector):
        def usable():
            found = self.browser.find_elements("css selector", selector)
            return next((each for each in found if each.is_displayed() and each.is_enabled()), None)

        return wait_until(usable, selector, 20)

    def click(self, selector):
        self.find(selector).click()

    def text(self, selector):
        script = (
            "const e = document.querySelector(arguments[0]); return e?.checkVisibility() ? e.innerText : ''"
        )
        return self.browser.execute_script(script, selector)

    def shows(self, selector, text):
        wait_until(lambda: text in self.text(selector), lambda: f"{text!r} in {self.text(selector)!r}", 20)

    def by_hand(self):
        self.served.until(lambda: self.served["y.state"] == "standstill")
        self.click("#stop")
        self.shows("#status", "Stopped")

    def press_jog(self):
        """Until x moves. On a loaded host a press may come too late, and is rightly refused."""
        start = self.served["x.true_position"]
        for _ in range(5):
            ActionChains(self.browser).click_and_hold(self.find("#axis-x .jog ~ .jog")).perform()
            end = time.monotonic() + 3
            while time.monotonic() < end:
                if self.served["x.true_position"] > start + 1 and self.served["x.state"] != "standstill":
                    return
                time.sleep(0.05)
            self.let_go()
        pytest.fail("the jog never began")

    def let_go(self):
        ActionChains(self.browser).release().perform()

    def comes_to_rest(self):
        self.served.until(lambda: self.served["x.state"] == "standstill")
        before = self.served["x.true_position"]
        time.sleep(0.6)
        return self.served["x.true_position"] == pytest.approx(before, abs=0.02)

    def set_offline(self, offline):
        conditions = {"offline": offline, "latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
        self.browser.execute_cdp_cmd("Network.enable", {})
        self.browser.execute_cdp_cmd("Network.emulateNetworkConditions", conditions)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    machine = write_machine(
        folder,
        {"x": axis(), "y": axis(address=2)},
        PROGRAM,
        variables={"fail": {"type": "bool", "writable": True}, "gap": {"type": "float", "unit": MARKUP}},
        groups={"xy": {"type": "cartesian", "axes": ["x", "y"]}},
    )
    with Processes(folder) as processes, chromium(folder, 1280, 1000) as browser:
        yield Page(browser, Served(processes, "run", machine, "--sim"), folder)


@pytest.fixture
def page(session):
    session.served.post("/api/start")
    session.open()
    session.shows("#status", "Running")
    yield session
    complaints = [entry for entry in session.browser.get_log("browser") if entry["source"] != "network"]
    assert complaints == []


def test_it_shows_the_machine_and_keeps_the_token_out_of_the_address(page):
    page.shows("#axis-x", "Standstill")
    page.shows("#waiting", "program.py waits at line 6\nawait until(lambda: fail.value)")
    assert page.browser.current_url == page.served.url
    page.click("[data-view=statistics]")
    page.shows("#statistics", "can0")


def test_without_the_token_it_only_shows(page):
    page.open(token=False)
    page.shows("#locked", "View only")
    assert not page.browser.find_element("id", "stop").is_enabled()
    page.click("#unlock")
    page.find("#ask-value").send_keys(f"{page.served.token}\n")
    page.by_hand()


def test_a_jog_lasts_while_the_button_is_down(page):
    page.by_hand()
    page.press_jog()
    page.let_go()
    assert page.comes_to_rest()
    assert "asks: let go x" in [event["text"][10:] for event in page.served.get("/api/events")]


def test_a_jog_that_loses_its_connection_stops_and_stays_stopped(page):
    page.by_hand()
    page.press_jog()
    try:
        page.set_offline(True)
        page.shows("#lost", "No connection")
        assert page.comes_to_rest()
        assert "fell silent" in page.served.get("/api/events")[-1]["text"]
    finally:
        page.set_offline(False)
    page.shows("#status", "Stopped")
    assert page.comes_to_rest()
    page.let_go()


def test_a_jog_stops_while_the_server_hangs_and_its_queued_messages_do_nothing(page):
    page.by_hand()
    page.press_jog()
    server, run = page.served.process.child("web.server"), page.served.process
    said = len(run.stderr)
    os.kill(server, signal.SIGSTOP)
    try:
        run.wait_until(lambda: "x: standstill" in run.stderr[said:])
    finally:
        os.kill(server, signal.SIGCONT)
    assert page.comes_to_rest()
    page.let_go()


def test_a_force_has_its_banner_until_it_is_released(page):
    page.click("[data-view=signals]")
    page.find("#search").send_keys("GAP")
    page.shows("#found", "1 signal")
    page.click("#image .force")
    page.find("#ask-value").send_keys("2.5\n")
    page.shows("#forces", "gap = 2.500")
    assert page.served["gap"] == 2.5
    page.click("#release-all")
    wait_until(lambda: not page.text("#forces"))
    assert page.served["gap"] == 0


@pytest.mark.parametrize(("typed", "value"), [("12,5", 12.5), ("-0,125", -0.125), ("1,250", 0), ("1.2.3", 0)])
def test_a_decimal_comma_is_read_or_refused_and_never_dropped(page, typed, value):
    page.click("[data-view=signals]")
    page.find("#search").send_keys("gap")
    page.shows("#found", "1 signal")
    page.click("#image .force")
    page.find("#ask-value").send_keys(f"{typed}\n")
    assert page.browser.find_element("id", "ask").is_displayed() == (not value)
    page.served.until(lambda: page.served["gap"] == value)
    page.served.do("/api/release")


def test_a_pointers_jog_leaves_no_focus_for_the_space_bar(page):
    page.by_hand()
    page.press_jog()
    page.let_go()
    assert "jog" not in page.browser.switch_to.active_element.get_attribute("class")
    assert page.comes_to_rest()


def test_a_double_tap_does_not_switch_on_again(page):
    script = """import('./dom.js').then(({ toggle }) => {
      let on = true;
      const click = toggle(() => on, (value) => (on = value));
      arguments[0]([0, 350, 2000, 2100].map((timeStamp) => (click({ timeStamp }), on)));
    })"""
    assert page.browser.execute_async_script(script) == [False, False, True, False]


def test_an_alarm_stays_text_and_the_operator_resets_and_starts(page):
    page.click("#variables .write")
    page.shows("#status", "Fault")
    page.shows("#faults", f"program.py:7: ValueError: {MARKUP}")
    page.shows("#variables", MARKUP)
    page.click("#variables .write")
    page.click("#reset")
    page.click("#start")
    page.shows("#status", "Running")
    page.click("[data-view=alarms]")
    page.shows("#history", MARKUP)
    assert "/program.py:7" not in page.browser.find_element("id", "history").text
    assert page.browser.find_elements("id", "injected") == []


def test_the_scope_triggers_and_exports_every_scan(page):
    page.click("[data-view=scope]")
    for name in ("scan.count", "gap"):
        Select(page.find("#add-channel")).select_by_value(name)
    for choice, value in (("span", "0.5"), ("trigger-edge", "rising"), ("trigger-signal", "gap")):
        Select(page.find(f"#{choice}")).select_by_value(value)
    wait_until(lambda: int(page.text("#scope-status").split()[-2]) > 40)
    page.served.do("/api/signals/gap/force", value=1)
    page.shows("#scope-status", "Captured")
    page.served.do("/api/release")
    page.click("#export")
    file = page.folder / f"{page.folder.name}-scope.csv"
    rows = wait_until(lambda: file.exists() and list(csv.DictReader(file.read_text().splitlines())))
    counts = [int(row["scan.count"]) for row in rows]
    assert counts == list(range(counts[0], counts[-1] + 1))
    edge = next(float(row["time"]) for row in rows if row["gap"] == "1")
    assert rows[0]["gap"] == "0" and edge - float(rows[0]["time"]) <= 0.1001


def test_text_stays_text_in_the_export(page):
    script = "import('./capture.js').then((module) => arguments[1](module.toCsv(arguments[0])))"
    picture = {"names": ["=a", "b"], "times": [1], "columns": [['@x,"y"'], [-2]]}
    assert page.browser.execute_async_script(script, picture) == 'time,\'=a,b\n1.000000,"\'@x,""y""",-2\n'


def test_the_path_of_a_group_follows_its_axes(page):
    page.click("[data-view=path]")
    page.shows("#path-status", f"x {page.served['x.position']:z.3f} mm · y 0.000 mm")

"""A run with the operator page, a client for its API, and a browser to look at it."""

import http.client
import json
import os
import re
import shutil

from support.processes import PATIENT

GROUPS = {
    "cartesian": ({"type": "cartesian", "axes": ["x", "y"]}, "g.line_to((500, 300))"),
    "vehicle": ({"type": "differential", "left": "x", "right": "y", "track": 500}, "g.drive_by(500)"),
}
"""A group `g` of the axes x and y, and an order that moves it."""
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
)


class Served:
    """`axisloop ARGUMENTS --web 0`, once its programs have started."""

    def __init__(self, processes, *arguments, token=None, **options):
        self.process = processes.start(*arguments, "--web", "0", *PATIENT, **options)
        line = re.compile(r"Operator page: (http://127\.0\.0\.1:(\d+)/)(?:#token=(\S+))?\n")
        found = self.process.wait_until(lambda: line.search(self.process.stderr), "the page's address")
        self.url, self.port, self.token = found[1], int(found[2]), token or found[3]
        self.until(lambda: self.call("GET", "/api/state")[1].get("status") in ("running", "stopped"))

    def call(self, method, path, body=None, headers=None):
        """Status, body and headers. Nothing is added to the request."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(text) if is_json else text, response.headers

    def get(self, path):
        status, answer, _ = self.call("GET", path, headers=self.credentials)
        assert status == 200, answer
        return answer

    def post(self, path, **body):
        return self.call("POST", path, json.dumps(body), self.credentials)[:2]

    def do(self, path, **body):
        status, answer = self.post(path, **body)
        assert status in (200, 202), answer
        return answer

    @property
    def credentials(self):
        return {"Authorization": f"Bearer {self.token}"}

    def __getitem__(self, name):
        return self.get("/api/image")[name]

    def until(self, condition):
        return self.process.wait_until(condition)


def chromium(folder, width=1280, height=800):
    """Headless, with its profile and its downloads in `folder`."""
    from selenium import webdriver

    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in (*_FLAGS, f"--user-data-dir={folder / 'profile'}", f"--window-size={width},{height}"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))

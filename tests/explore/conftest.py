"""One Chromium for all these tests, driven through the pipe of its DevTools protocol."""

import json
import os
import shutil
import subprocess

import pytest

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --remote-debugging-pipe"""

# Keeps what the page would download.
CATCH_FILES = """
URL.createObjectURL = (blob) => { window.saved = blob; return "about:blank"; };
HTMLAnchorElement.prototype.click = () => {};
"""
LOADED = """new Promise((resolve) => {
  const isDone = () => document.querySelector("main:not([hidden])") || window.failed;
  const poll = () => isDone() ? resolve() : setTimeout(poll, 10);
  poll();
})"""


class Browser:
    def __init__(self, profile):
        flags = FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={profile}"]
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread, self.events, self.session = b"", [], {}
        target = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in "Page", "Runtime", "Network", "Log":
            self.send(f"{domain}.enable")
        source = CATCH_FILES + 'addEventListener("error", () => { window.failed = true; });'
        self.send("Page.addScriptToEvaluateOnNewDocument", source=source)

    def _receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read1()
            assert more, "Chromium has ended."
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        return json.loads(message)

    def send(self, method, **params):
        self.process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params} | self.session).encode() + b"\0"
        )
        self.process.stdin.flush()
        while "id" not in (message := self._receive()):
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def run(self, expression):
        answer = self.send("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert not (errors := answer.get("exceptionDetails") or self.seen("Runtime.exceptionThrown")), errors
        return answer["result"].get("value")

    def open(self, address, width=1200, height=800):
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        for url in "about:blank", address:
            self.events.clear()
            self.send("Page.navigate", url=url)
            while not self.seen("Page.loadEventFired"):
                self.events.append(self._receive())
        assert not self.seen("Log.entryAdded")
        self.run(LOADED)

    def close(self):
        self.process.stdin.close()
        self.process.wait(60)
        self.process.stdout.close()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if shutil.which("chromium") is None:
        pytest.skip("chromium is not on PATH")
    started = Browser(tmp_path_factory.mktemp("profile"))
    yield started
    started.close()

"""One small interface to a tab of Chromium and of Firefox, for real keys, clicks, downloads and printing."""

import base64
import json
import socket
import subprocess
import time
from pathlib import Path

_KEYS = {"Tab": "\ue004", "Enter": "\ue007"}


def soon(read):
    """The first true value within a minute."""
    deadline = time.monotonic() + 60
    while not (value := read()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


class ChromiumTab:
    def __init__(self, context):
        self.page = context.new_page()
        self.goto, self.reload, self.back, self.js = (
            getattr(self.page, name) for name in ("goto", "reload", "go_back", "evaluate")
        )

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def drag(self, start, end, button=0):
        self.page.mouse.move(*start)
        self.page.mouse.down(button=("left", "middle", "right")[button])
        self.page.mouse.move(*end)
        self.page.mouse.up(button=("left", "middle", "right")[button])

    def downloaded(self, act):
        with self.page.expect_download() as download:
            act()
        return Path(download.value.path()).read_text()

    def pdf(self):
        return self.page.pdf(format="A4")


class Firefox:
    """Headless and offline, through its Marionette protocol. Playwright drives only its own build."""

    def __init__(self, program, profile):
        self.downloads = profile / "downloads"
        self.downloads.mkdir()
        preferences = {"marionette.port": 0, "browser.download.folderList": 2}
        preferences |= {"browser.download.dir": str(self.downloads), "browser.download.alwaysOpenPanel": False}
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items())
        (profile / "user.js").write_text("".join(lines))
        command = [program, "--headless", "--offline", "--marionette", "--no-remote", "--profile", profile]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        named = profile / "MarionetteActivePort"
        port = int(soon(lambda: named.exists() and named.read_text()))
        self.stream = socket.create_connection(("127.0.0.1", port), 120).makefile("rwb")
        self._answer()
        self.send("NewSession")

    def _answer(self):
        length = b""
        while (byte := self.stream.read(1)) not in (b":", b""):
            length += byte
        return json.loads(self.stream.read(int(length)))

    def send(self, name, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{name}", parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        *_, error, result = self._answer()
        assert not error, error
        return result

    def close(self):
        self.process.terminate()
        self.process.wait()


class FirefoxTab:
    def __init__(self, firefox):
        self.firefox, self.handle = firefox, firefox.send("NewWindow", type="tab")["handle"]

    def _send(self, name, **parameters):
        self.firefox.send("SwitchToWindow", handle=self.handle)
        return self.firefox.send(name, **parameters)

    def goto(self, address):
        self._send("Navigate", url=address)

    def reload(self):
        self._send("Refresh")

    def back(self):
        self._send("Back")

    def js(self, expression):
        return self._send("ExecuteScript", script=f"return {expression}", args=[])["value"]

    def press(self, *keys):
        steps = [{"type": kind, "value": _KEYS.get(key, key)} for key in keys for kind in ("keyDown", "keyUp")]
        self._send("PerformActions", actions=[{"type": "key", "id": "keys", "actions": steps}])

    def drag(self, start, end, button=0):
        first, last = ({"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in (start, end))
        steps = [first, {"type": "pointerDown", "button": button}, last, {"type": "pointerUp", "button": button}]
        self._send("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": steps}])

    def downloaded(self, act):
        act()
        path = self.firefox.downloads / "review.tsv"
        text = soon(lambda: path.exists() and not list(path.parent.glob("*.part")) and path.read_text())
        path.unlink()
        return text

    def pdf(self):
        return base64.b64decode(self._send("Print", page={"width": 21, "height": 29.7}, background=True)["value"])

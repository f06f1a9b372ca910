"""Real JupyterLab in Chromium, with every request to another host blocked."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
from playwright.sync_api import sync_playwright

_QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_PANEL = "window.jupyterapp.shell.currentWidget"
_PATIENCE_S = 600
_HERE = ("127.0.0.1", None)  # a file has no host


def notebook_of(*sources):
    kernel = {"name": "python3", "display_name": "Python 3"}
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def chromium_path():
    names = (os.environ.get("KIT_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


@contextmanager
def running_lab(home, *, width=1280, height=1000):
    """Start JupyterLab and a browser, keeping all their files under `home`."""
    root = home / "notebooks"
    root.mkdir(parents=True, exist_ok=True)
    shutil.copytree(Path(__file__).parents[2] / "docs", root / "docs", dirs_exist_ok=True)
    token = secrets.token_hex(16)
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    environment = os.environ | {name: str(home / name.lower()) for name in folders}
    settings = home / "jupyter_config_dir/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    options = [
        "--no-browser",
        "--allow-root",
        "--expose-app-in-browser",
        "--ip=127.0.0.1",
        "--port=0",
        f"--IdentityProvider.token={token}",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "jupyterlab", *options]
    with (home / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=root, env=environment, stdout=log, stderr=log)
    try:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=chromium_path(), args=_QUIET_CHROMIUM
            )
            context = browser.new_context(viewport={"width": width, "height": height})
            context.set_default_timeout(_PATIENCE_S * 1000 / 4)
            yield Lab(context, root, _server_url(home / "jupyter_runtime_dir"), token)
            browser.close()
    finally:
        server.terminate()
        server.wait(60)


def _server_url(runtime):
    def url():
        texts = [file.read_text() for file in runtime.glob("jpserver-*.json")]
        return texts and texts[0].endswith("}") and json.loads(texts[0])["url"]

    return wait_for(url, "JupyterLab to start")


def wait_for(condition, what, seconds=120):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}"
        time.sleep(0.1)
    return outcome


class Lab:
    def __init__(self, context, root, url, token):
        self.root = root
        self.outside_requests = []
        self._context, self._url, self._token = context, url, token
        context.route(lambda address: urlsplit(address).hostname not in _HERE, self._block)

    def _block(self, route):
        self.outside_requests.append(route.request.url)
        route.abort()

    @contextmanager
    def open(self, notebook, name, errors=()):
        """Open the notebook in a tab and a folder of its own, and run all its cells."""
        folder = self.root / secrets.token_hex(4)
        folder.mkdir()
        nbformat.write(notebook, folder / f"{name}.ipynb")
        page = self._context.new_page()
        tab = Tab(page, folder)
        address = f"{self._url}lab/workspaces/{folder.name}/tree/{folder.name}/{name}.ipynb"
        page.goto(f"{address}?token={self._token}")
        try:
            tab.run_all(errors)
            yield tab
        finally:
            page.evaluate(f"{_PANEL}?.sessionContext?.shutdown()")
            page.close()

    @contextmanager
    def open_file(self, path):
        """Open a page straight from the disk."""
        with self._context.new_page() as page:
            tab = Tab(page, path.parent)
            page.goto(path.as_uri())
            yield tab


class Tab:
    def __init__(self, page, folder):
        self.page, self.folder = page, folder
        self.script_errors = []
        page.on("pageerror", lambda error: self.script_errors.append(str(error)))

    def run_all(self, errors=()):
        self.wait_until_idle()
        self.page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        self.wait_until_idle()
        assert self.errors() == list(errors)

    def restart_and_run_all(self):
        self.page.evaluate(f"{_PANEL}.sessionContext.restartKernel()")
        self.run_all()

    def reload(self):
        """Save the notebook, and load the page again on the same kernel."""
        self.page.evaluate(f"{_PANEL}.context.save()")
        self.page.reload()
        self.wait_until_idle()

    def wait_until_idle(self):
        idle = (
            f"window.jupyterapp && {_PANEL}?.sessionContext?.session?.kernel?.status === 'idle'"
            f" && {_PANEL}.sessionContext.isReady && {_PANEL}.isRevealed"
        )
        self.page.wait_for_function(idle, timeout=_PATIENCE_S * 1000, polling=100)

    def executed(self):
        """The notebook as it now stands, with its outputs."""
        return nbformat.reads(self.page.evaluate(f"{_PANEL}.model.toString()"), as_version=4)

    def errors(self):
        """The exceptions that cells raised."""
        return self.page.evaluate(
            f"""{_PANEL}.model.toJSON().cells.flatMap(cell => cell.outputs ?? [])
                .filter(output => output.output_type === 'error')
                .map(output => output.ename + ': ' + output.evalue)"""
        )

    def widgets(self):
        """Each of the kit's widgets in turn, scrolled into view and drawn."""
        cells = self.page.evaluate(
            f"""{_PANEL}.model.toJSON().cells.flatMap((cell, index) =>
                (cell.outputs ?? []).some(output =>
                    /^\\w+(Explorer|Workbench|Laboratory)\\(/.test(output.data?.['text/plain']))
                ? [index] : [])"""
        )
        for index in cells:
            self.page.evaluate(f"{_PANEL}.content.scrollToItem({index}, 'start')")
            cell = self.page.locator(f'.jp-Cell[data-windowed-list-index="{index}"]')
            widget = Widget(cell.locator(".kit-widget").first, self, index)
            widget.settle()
            yield widget

    def follow(self, link):
        """Click a link near the top of the notebook."""
        self.page.evaluate(f"{_PANEL}.content.scrollToItem(0, 'start')")
        self.page.get_by_role("link", name=link).click()

    def widget_with(self, control):
        """The first widget that has a control of this name."""
        return next(widget for widget in self.widgets() if widget.control(control).count())


class Widget:
    def __init__(self, element, tab, cell_index):
        self.element, self._tab, self.cell_index = element, tab, cell_index

    def control(self, name=None):
        """The control of this name; by default, the first."""
        selector = f".kit-control-{name}" if name else '[class*="kit-control-"]'
        return self.element.locator(selector).first

    def pixels(self):
        """A checksum of each canvas."""
        return self.element.locator("canvas").evaluate_all(
            """canvases => canvases.filter(canvas => canvas.width > 0).map(canvas => {
                let sum = 0
                for (const letter of canvas.toDataURL()) sum = (sum * 31 + letter.charCodeAt(0)) | 0
                return sum
            })"""
        )

    def settle(self):
        """Wait until the figures are drawn and still, and return their checksums."""
        self.element.scroll_into_view_if_needed()

        def still():
            self._tab.wait_until_idle()
            before = self.pixels()
            time.sleep(0.3)
            return before == self.pixels() and before

        return wait_for(still, "the figures to be drawn")

    def move(self, name=None, steps=1):
        """Move a control as a user would, and wait until a figure has changed."""
        before = self.settle()
        control = self.control(name)
        if (handle := control.locator(".noUi-handle")).count():
            place = {k: handle.first.get_attribute(f"aria-value{k}") for k in ("now", "max")}
            key = "ArrowLeft" if place["now"] == place["max"] else "ArrowRight"
            for _ in range(steps):
                handle.first.press(key)
        elif (menu := control.locator("select")).count():
            following = menu.evaluate("menu => (menu.selectedIndex + 1) % menu.length")
            menu.select_option(index=following)
        else:
            control.locator("input:not(:checked), button:not(.mod-active)").first.click()
        wait_for(lambda: self.pixels() != before, f"a figure to follow {name or 'its control'}", 60)
        self.settle()
        assert self.element.locator(".kit-error").all_inner_texts() == []

"""A chapter in real JupyterLab: run it, move a slider, see the plot change."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from browsing import find_chromium, open_page

from tools import ROOT, notebooks

# The last three keep the server from asking anything of the outside world.
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--expose-app-in-browser",
    "--LabApp.news_url=",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
# Draw every cell, not only those in view, and put no pop-up over them.
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false"},
}


def chapter_with_an_explorer():
    exploring = [path for path in notebooks() if '"explore(' in path.read_text(encoding="utf-8")]
    assert exploring, "no notebook has an explorer"
    return min(exploring, key=lambda path: path.stem != "05_sampling")


def started_server(runtime, process):
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        for path in runtime.glob("jpserver-*.json"):
            if text := path.read_text():
                return json.loads(text)["url"]
        time.sleep(0.2)
    raise AssertionError("JupyterLab did not start")


@contextmanager
def jupyterlab(folder, home):
    """Serve `folder` with settings of its own, and yield the address with its token."""
    for plugin, values in SETTINGS.items():
        path = home / "settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    token = secrets.token_hex(16)
    places = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
    }
    environment = os.environ | {name: str(home / place) for name, place in places.items()}
    environment |= {"JUPYTER_TOKEN": token, "PPSMOOTH_QUICK": "1"}
    environment["PPSMOOTH_DATA"] = str(ROOT.parent / "shared" / "mirror")
    environment.pop("MPLBACKEND", None)
    command = [sys.executable, "-m", "jupyterlab", *OPTIONS]
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        try:
            yield started_server(home / "runtime", process), token
        finally:
            process.terminate()


def run_all(page):
    page.locator(".jp-Notebook .jp-CodeCell").first.wait_for()
    page.evaluate("() => jupyterapp.restored")
    page.wait_for_function(
        """() => {
          const kernel = jupyterapp.shell.currentWidget?.sessionContext?.session?.kernel;
          return kernel?.connectionStatus === "connected" && kernel.status === "idle";
        }"""
    )
    assert page.evaluate("() => jupyterapp.commands.execute('notebook:run-all-cells')")


def test_a_slider_redraws_its_plot(tmp_path):
    find_chromium()
    chapter = chapter_with_an_explorer()
    (tmp_path / "work").mkdir()
    shutil.copy(chapter, tmp_path / "work")
    with (
        jupyterlab(tmp_path / "work", tmp_path / "home") as (base, token),
        open_page() as (page, _),
    ):
        page.goto(f"{base}lab/tree/{chapter.name}?token={token}")
        run_all(page)
        assert page.locator(".jp-RenderedMarkdown details").count() > 0
        assert page.locator(".jp-RenderedMarkdown details[open]").count() == 0

        explorer = page.locator(".widget-vbox:has(.widget-slider)").first
        plot = explorer.locator("img")
        before, address = plot.screenshot(), plot.get_attribute("src")
        handle = explorer.locator(".noUi-handle").first
        at_the_end = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemax")
        track = explorer.locator(".noUi-base").first
        width = track.bounding_box()["width"]
        track.click(position={"x": 2 if at_the_end else width - 2, "y": 2})
        explorer.locator(f"img:not([src='{address}'])").wait_for()
        plot.evaluate("image => image.decode()")
        assert plot.screenshot() != before
        assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0
        page.screenshot(path=tmp_path / "jupyterlab.png")

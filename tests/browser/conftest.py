import pathlib
import shutil

import pytest
from playwright import sync_api

from vbp_scheduler.cli import main

EXAMPLES = pathlib.Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "no browser is installed: 'make browser-test' installs Debian's chromium"
    with sync_api.sync_playwright() as playwright:
        # No name resolves, so neither a page nor the browser itself reaches the network.
        yield playwright.chromium.launch(
            executable_path=path, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def open_report(browser, tmp_path):
    """Run a command and show its report. Any script error or request fails the test."""
    faults, contexts = [], []

    def run(command, vms, *options, hosts="hosts.csv", **browser_settings):
        path = tmp_path / f"{len(contexts)}.html"
        words = [command, "--hosts", EXAMPLES / hosts, "--vms", EXAMPLES / vms, *options]
        assert main.main([*map(str, words), "--report", str(path)]) in (0, 1)
        contexts.append(browser.new_context(offline=True, **browser_settings))
        page = contexts[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))
        page.goto(path.as_uri())
        return page

    yield run
    for context in contexts:
        context.close()
    assert not faults

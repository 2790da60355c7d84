"""Runs the tutorial in a Jupyter kernel of this Python, and looks at what it shows in headless Chromium.

Usage: python checks/tutorial.py [SCREENSHOT]
"""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbclient
import nbconvert
import nbformat
from browser import QUIET
from playwright.sync_api import expect, sync_playwright

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"
# Their own annotations are incomplete.
JUPYTER: dict[str, Any] = {"read": nbformat.read, "client": nbclient.NotebookClient, "exporter": nbconvert.HTMLExporter}


def execute(folder: str) -> object:
    """Any exception fails it, the tutorial's own assertion among them."""
    notebook, updates = JUPYTER["read"](TUTORIAL, as_version=4), []
    client = JUPYTER["client"](notebook, timeout=600, resources={"metadata": {"path": folder}})
    process = client.process_message

    def watch(message: dict[str, Any], *others: object) -> object:
        updates.append(message["content"].get("data", {}).get("text/html", ""))
        return process(message, *others)

    client.process_message = watch
    client.execute()
    assert any("<progress value=" in update for update in updates), "no progress was shown"
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"], "there was a warning"
    print(*(output["text"] for output in outputs if "text" in output), end="")
    return notebook


def look(notebook: object, file: Path, screenshot: str | None) -> None:
    exporter = JUPYTER["exporter"](require_js_url="", mathjax_url="", mermaid_js_url="")
    file.write_text(exporter.from_notebook_node(notebook)[0], encoding="utf-8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page, errors = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(file.as_uri())
        assert page.locator("b", has_text="Converged: 4 chains").is_visible()
        assert page.locator("img[alt*=posterior]").evaluate("picture => picture.naturalWidth") > 300
        assert page.locator("progress").count() == 0
        page.locator("iframe").scroll_into_view_if_needed()
        report = page.frame_locator("iframe")
        report.locator("body[data-ready] #verdict").wait_for()
        report.get_by_role("link", name="Model", exact=True).click()
        expect(report.locator("#model")).to_be_in_viewport()
        assert not errors, errors
        if screenshot:
            page.screenshot(path=screenshot, full_page=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        look(execute(scratch), Path(scratch, "tutorial.html"), sys.argv[1] if len(sys.argv) > 1 else None)
    print("the tutorial runs, and shows its verdict, its maps and its report")

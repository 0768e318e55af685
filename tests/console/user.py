"""What a person does on the page, and reads from it."""

import csv
import os
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from playwright.sync_api import Page, expect

from tests.support import require_tool

PATIENCE_MS = 30_000


@dataclass
class User:
    page: Page
    faults: list[str] = field(default_factory=list)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True).filter(visible=True)

    def choose(self, name, value):
        self.page.get_by_role("combobox", name=name).select_option(value)

    def go(self, view):
        self.page.get_by_role("link", name=view, exact=True).click()

    def enter_key(self, key):
        self.field("API key").fill(key)
        self.field("API key").press("Enter")

    def more_options(self):
        self.page.get_by_text("More options").click()

    def paste(self, text, notation="list"):
        self.field("Paste bits").check()
        self.choose("Written as", notation)
        self.page.get_by_role("textbox", name="Your bits").fill(text)

    def add_matrix(self, origin, name, fields=None):
        """Fill in the dialog, with texts, files and True for a tick, and submit it."""
        self.button("Add…").click()
        dialog = self.page.get_by_role("dialog")
        dialog.get_by_role("radio", name=origin).check()
        self.field("ID").fill(name)
        for label, value in (fields or {}).items():
            field = dialog.get_by_label(label).filter(visible=True)
            if value is True:
                field.check()
            elif isinstance(value, Path):
                field.set_input_files(value)
            else:
                field.fill(value)
        self.button("Add matrix").click()

    def recover(self, button="Recover"):
        """Press the button, wait until the page has settled, and return the service's reply."""
        with self.page.expect_response("**/v1/recoveries") as exchange:
            self.button(button).click()
        expect(self.page.locator("#outcome")).not_to_have_attribute("aria-busy", "true")
        return exchange.value

    def fact(self, name):
        return self.page.locator(f".facts [data-key='{name}'] dd").filter(visible=True)

    def column(self, heading):
        """The cells under a heading of the result's table."""
        table = self.page.locator(".support").filter(visible=True)
        place = table.locator("th").all_inner_texts().index(heading) + 1
        return table.locator(f"td:nth-child({place})").all_inner_texts()

    def numbers(self, heading):
        return [float(cell.replace("−", "-").rstrip("%")) for cell in self.column(heading)]

    def job(self, job_id):
        return self.page.locator(f"#jobs-table tr[data-key='{job_id}']")

    def download(self):
        """The lines of the CSV file that the page offers."""
        with self.page.expect_download() as offer:
            self.button("Download CSV").click()
        with offer.value.path().open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def run_curl(self, block="#curl", **variables):
        require_tool("curl")
        done = subprocess.run(
            ["sh"],
            input=self.page.locator(block).text_content().encode(),
            env={"PATH": os.environ["PATH"], **variables},
            capture_output=True,
            check=True,
            timeout=90,
        )
        return done.stdout

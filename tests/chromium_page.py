"""Driving the explorer in headless Chromium, for its tests and its benchmark."""

import shutil

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium():
    return next(filter(None, map(shutil.which, NAMES)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)


def settle(page):
    """Wait until the page has drawn the state that it is in."""
    page.wait_for_selector("#stage[aria-busy=false]")

"""The system's Chromium, kept off the network."""

import shutil

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def launch_chromium(playwright):
    return playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, "--enable-unsafe-swiftshader"])

"""A real Chromium, where one is installed."""

import shutil

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")

TOKEN = "a token of some length"
PROXY_NAME = "plant.test"  # the browser takes it for loopback, and asks no name server
HOSTILE = "</title></script><img src=x onerror='window.ran=1'>\"'{{7*7}}"

OVERLAPPING_LABELS = """[...document.querySelectorAll('.x-ticks')].flatMap(row => {
    const boxes = [...row.children].map(tick => tick.getBoundingClientRect()).filter(b => b.width);
    return boxes.filter((box, i) => i && box.left < boxes[i - 1].right);
}).length"""

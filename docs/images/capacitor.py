"""Draws capacitor.png: the cards and the first charts of a capacitor run's report.

cga run capacitor --seed 1 && python docs/images/capacitor.py capacitor.cga
"""

import sys
import tempfile
from pathlib import Path

from cga_service.cli.report import command as report

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.report.browser import chromium, visit

SHOWN = "#electrode, #field, #convergence, #feasibility"

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    report(Path(sys.argv[1]), html := Path(folder, "page.html"))
    with visit(browser, html.as_uri(), width=1280) as page:
        page.add_style_tag(content=f"footer, .panel:not(:has({SHOWN})) {{ display: none }}")
        page.locator("body").screenshot(path=Path(__file__).with_suffix(".png"))

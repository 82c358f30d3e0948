"""`python -m polyray._scans.reference docs/scans.md` brings that page's tables of keys up to date."""

import sys
from pathlib import Path

from polyray._config.reference import reference
from polyray._config.scan import ScanConfig

MARKER = "<!-- The rest is generated: python -m polyray._scans.reference docs/scans.md -->"

if __name__ == "__main__":
    page = Path(sys.argv[1])
    prose = page.read_text(encoding="utf-8").partition(MARKER)[0]
    page.write_text(f"{prose}{MARKER}\n\n{reference(ScanConfig)}", encoding="utf-8")

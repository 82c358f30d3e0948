"""`snakemake --lint`, without the two pieces of advice that this workflow declines."""

import re
import subprocess
import sys

DECLINED = (
    # All rules share the environment that Snakemake runs in, since the Snakefile itself imports polyray.
    "Specify a conda environment or container for each rule.",
    # A stage's helper functions stay beside its rules.
    "Mixed rules and functions in same snakefile.",
)

done = subprocess.run([sys.executable, "-m", "snakemake", "--lint"], capture_output=True, text=True)
output = done.stdout + done.stderr
findings = [
    f"{place}: {title}"
    for place, block in re.findall(r"^Lints for (.*):\n((?:(?: .*)?\n)*)", output, re.MULTILINE)
    for title in re.findall(r"^ {4}\* (.*):$", block, re.MULTILINE)
]
if done.returncode and (not findings or "Traceback" in output):
    sys.exit(output)
if unexpected := [finding for finding in findings if not finding.endswith(DECLINED)]:
    sys.exit("\n".join([*unexpected, "`snakemake --lint` explains these."]))
print("The workflow passes Snakemake's linter.")

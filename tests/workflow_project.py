"""A workflow in a folder of its own, driven as a user would."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from polyray._cli.scaffold import init
from polyray._workflow.sources import PACKAGE

ROOT = Path(__file__).parents[1]


class Project:
    """With `own_library`, it runs on a copy of polyray that tests may edit."""

    def __init__(self, folder, own_library=False):
        init(folder)
        self.folder, self.results = folder, folder / "results"
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        }
        if own_library:
            # Times are kept, so that the compiled kernels stay valid.
            for package in (PACKAGE, PACKAGE.with_name("polyray_benchmark")):
                shutil.copytree(package, folder / "library" / package.name)
            self.environment["PYTHONPATH"] = str(folder / "library")

    def start(self, *arguments, **options):
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def snakemake(self, *arguments, fails=False, **options):
        with self.start(*arguments, **options) as process:
            try:
                output, _ = process.communicate(timeout=900)
            finally:
                process.kill()
        assert bool(process.returncode) == fails, output[-6000:]
        return output

    def planned(self, *arguments):
        """The first output of each job that would run, by rule."""
        output = self.snakemake("--dry-run", *arguments)
        return sorted(re.findall(r"^Job \d+: (\w+): results/(\S+)", output, re.MULTILINE))

    def planned_rules(self, *arguments):
        return Counter(rule for rule, _ in self.planned(*arguments))

    @contextmanager
    def edited(self, name, old, new, keep_time=False):
        path = self.folder / name
        content, times = path.read_bytes(), path.stat()
        assert old.encode() in content
        path.write_bytes(content.replace(old.encode(), new.encode(), 1))
        if keep_time:
            os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        try:
            yield
        finally:
            path.write_bytes(content)
            os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))

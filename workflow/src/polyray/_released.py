"""The private modules of earlier releases, which the folders and commands that they wrote still import."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# A package's modules moved with it, unless they are listed themselves.
_MOVED = {
    "_app": "polyray._cli",
    "_app.cli": "polyray._cli.commands",
    "_benchmark": "polyray_benchmark",
    "_claims": "polyray._paper.claims",
    "_errors": "polyray._common.errors",
    "_figures": "polyray._paper.figures",
    "_figures.preview": "polyray._report.preview",
    "_io": "polyray.io._formats",
    "_scans": "polyray._reconstruction",
    "_scans.description": "polyray.io._scans.description",
    "_scans.jobs": "polyray._workflow.scans",
    "_scans.reconstruct": "polyray._reconstruction.run",
    "_scans.result": "polyray._reconstruction.saving",
    "_stages": "polyray._workflow",
    "_stages.sizes": "polyray.io._sizes",
    "_studies": "polyray._paper.studies",
}


def current_name(module: str) -> str:
    name = module.removeprefix("polyray.")
    package, dot, rest = name.partition(".")
    if name == module or package not in _MOVED:
        return module
    return _MOVED.get(name) or _MOVED[package] + dot + rest


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        current = None if current_name(name) == name else find_spec(current_name(name))
        return current and ModuleSpec(name, self, is_package=current.submodule_search_locations is not None)

    def exec_module(self, module: ModuleType) -> None:
        current = import_module(current_name(module.__name__))
        vars(module)["__getattr__"] = lambda name: getattr(current, name)


def install() -> None:
    sys.meta_path.append(_Forwarder())

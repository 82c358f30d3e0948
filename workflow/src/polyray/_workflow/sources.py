"""The files of code that a job depends on, so that editing one reruns exactly the jobs that use it."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from polyray._released import current_name
from polyray._snakemake import HOMES

PACKAGE = Path(__file__).resolve().parents[1]
_OURS = (PACKAGE, PACKAGE.with_name("polyray_benchmark"))
_PLOTS = (PACKAGE / "_paper/figures", PACKAGE / "_report")


def sources(*starts: str, plots: bool = True) -> list[str]:
    """The files of `starts`, and all that they import, also inside functions. Nothing is imported.

    A start is a name from `polyray._snakemake`, one of our modules, or the path of a user's Python file.
    Without `plots`, drawing code is left out, for a job that imports it but does not draw.
    """
    found: set[Path] = set()
    waiting = [_required_file(start) for start in starts]
    while waiting:
        if (path := waiting.pop()) not in found and (plots or path.parent not in _PLOTS):
            found.add(path)
            waiting.extend(_imported_files(path))
    here = Path.cwd()
    return sorted(name for path in found for name in _with_templates(path, here))


@cache
def _with_templates(path: Path, here: Path) -> list[str]:
    """Relative where possible, so that moving a checkout reruns nothing."""
    files = [path, *filter(Path.is_file, map(path.with_suffix, (".html", ".jinja")))]
    return [str(each.relative_to(here) if each.is_relative_to(here) else each) for each in files]


def _required_file(start: str) -> Path:
    if start.endswith(".py"):
        return Path(start).resolve()
    path = _file(HOMES.get(start) or current_name(start), PACKAGE.parent)
    if path is None:
        raise ModuleNotFoundError(f"polyray has no module '{start}'")
    return path


@cache
def _file(module: str, folder: Path) -> Path | None:
    """One of our modules, or one in the `folder` of a user's file."""
    parts = module.split(".")
    stem = (PACKAGE.parent if PACKAGE.with_name(parts[0]) in _OURS else folder).joinpath(*parts)
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@cache
def _imported_files(path: Path) -> tuple[Path, ...]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError):
        # The job that runs a user's file says what is wrong with it, and the other jobs go on.
        return ()
    folder = PACKAGE.parent if _is_ours(path) else path.parent
    files = (_home(module, name, folder) for module, name in _imports(tree))
    # Other libraries are installed beside polyray, and changes to them must not trigger reruns.
    return tuple(file for file in files if file and (folder != PACKAGE.parent or _is_ours(file)))


@cache
def _is_ours(path: Path) -> bool:
    return any(map(path.is_relative_to, _OURS))


def _home(module: str, name: str | None, folder: Path) -> Path | None:
    """The file that defines `from module import name`, following re-exports in package stubs."""
    package = _file(module, folder)
    if package and (inner := _re_exports(package).get(name)):
        return _file(f"{module.removesuffix('._internal')}.{inner}", folder)
    return (name and _file(f"{module}.{name}", folder)) or package


@cache
def _re_exports(package: Path) -> dict[str | None, str]:
    """The module of each name in the stub beside this file."""
    stub = package.with_suffix(".pyi")
    return {name: inner for inner, name in _imports(ast.parse(stub.read_bytes()))} if stub.is_file() else {}


def _imports(node: ast.AST) -> Iterator[tuple[str, str | None]]:
    if isinstance(node, ast.Import):
        yield from ((alias.name, None) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((node.module, alias.name) for alias in node.names if node.module)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child)

"""The library files that a module depends on, so that editing one reruns exactly the jobs that use it."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def sources(*modules: str) -> list[str]:
    """The modules' files and every polyray file they import, also inside functions. Nothing is imported."""
    found: set[Path] = set()
    waiting = [_required_file(module) for module in modules]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting.extend(_imported_files(path))
    # Relative where possible, so that moving a checkout reruns nothing.
    here = Path.cwd()
    return sorted(str(path.relative_to(here) if path.is_relative_to(here) else path) for path in found)


def _required_file(module: str) -> Path:
    path = _file(module)
    if path is None:
        raise ModuleNotFoundError(f"polyray has no module '{module}'")
    return path


def _file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != PACKAGE.name:
        return None
    stem = PACKAGE.joinpath(*parts)
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@cache
def _imported_files(path: Path) -> tuple[Path, ...]:
    return tuple(filter(None, _imports(ast.parse(path.read_bytes()), path)))


def _imports(node: ast.AST, path: Path) -> Iterator[Path | None]:
    if isinstance(node, ast.Import):
        yield from (_file(alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        above = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
        module = ".".join(filter(None, (*above, node.module)))
        yield from (_file(f"{module}.{alias.name}") or _file(module) for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(child, path)

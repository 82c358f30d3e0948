"""`polyray init`: a copy of the workflow that runs on the installed library."""

from pathlib import Path

from polyray._common import InputError
from polyray.io._internal import atomic

PARTS = (
    "Snakefile",
    "config",
    "envs/rules.yaml",
    "profiles",
    "workflow/report",
    "workflow/rules",
    "workflow/scripts",
)


def init(folder: Path | str) -> None:
    """Write the workflow into `folder`. It may hold other files, but nothing is overwritten."""
    folder = Path(folder)
    try:
        # Copy the content but not the permissions, so that files of a read-only installation become editable.
        wanted = {folder / name: path.read_bytes() for name, path in workflow_files().items()}
        changed = [
            str(path.relative_to(folder))
            for path, content in wanted.items()
            if (path.exists() or path.is_symlink()) and not (path.is_file() and path.read_bytes() == content)
        ]
        if changed:
            raise InputError(
                f"'{folder}' already has its own {', '.join(changed[:5])}{', ...' if changed[5:] else ''}. "
                "Nothing was written: choose another folder, or move these away"
            )
        for path, content in wanted.items():
            if not path.exists():
                with atomic(path) as partial:
                    partial.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write a workflow to '{folder}': {error.strerror}") from error


def workflow_files() -> dict[Path, Path]:
    """Each file's path within a workflow, and its source in the wheel or the checkout."""
    package = Path(__file__).resolve().parents[1]
    root = package / "_template" if (package / "_template").is_dir() else package.parents[2]
    paths = (path for part in PARTS for path in (root / part, *sorted((root / part).rglob("*"))))
    return {path.relative_to(root): path for path in paths if path.is_file() and path.suffix != ".pyc"}

import errno
import fcntl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from polyray.io._formats.atomic import atomic, locked

WRITER = """
import sys
from polyray.io._formats.atomic import atomic
with atomic(sys.argv[1]) as partial:
    partial.write_text("half")
    print(partial, flush=True)
    input()
"""


def write(path, text):
    with atomic(path) as partial:
        partial.write_text(text)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_writers_files_stay_while_it_lives_and_go_once_it_is_killed(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "a.txt"], **pipes) as writer:
        partial = tmp_path / writer.stdout.readline().strip()
        write(tmp_path / "a.txt", "whole")
        assert partial.read_text() == "half"
        writer.kill()
    write(tmp_path / "b.txt", "whole")
    assert names(tmp_path) == ["a.txt", "b.txt"]
    assert (tmp_path / "a.txt").read_text() == "whole"


def test_leftovers_of_the_release_go_but_not_what_a_link_leads_to(tmp_path):
    out, kept = tmp_path / "out", tmp_path / "kept"
    write(kept / "mine.txt", "mine")
    (out / ".partial-x1y2").mkdir(parents=True)
    (out / ".partial-x1y2/.partial-images.h5").touch()
    (out / ".partial-images.h5").touch()
    (out / ".partial-link").symlink_to(kept)
    write(out / "a.txt", "whole")
    assert (names(out), names(kept)) == (["a.txt"], ["mine.txt"])


def test_a_lock_admits_one_at_a_time_while_others_clear_the_folder(tmp_path):
    def count(number):
        write(tmp_path / "any.txt", str(number))
        with locked(tmp_path / ".partial-count"):
            write(tmp_path / "count.txt", str(int((tmp_path / "count.txt").read_text()) + 1))

    write(tmp_path / "count.txt", "0")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(60)))
    assert (tmp_path / "count.txt").read_text() == "60"
    assert names(tmp_path) == ["any.txt", "count.txt"]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_writing_works_and_nothing_is_taken_for_dead(tmp_path, monkeypatch, code):
    def no_locks(*_):
        raise OSError(code, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with atomic(tmp_path / "a.txt") as partial:
        partial.write_text("first")
        write(tmp_path / "b.txt", "second")
    assert names(tmp_path) == ["a.txt", "b.txt"]


def test_other_errors_pass_unchanged(tmp_path):
    with pytest.raises(PermissionError, match=r"denied$"), atomic(tmp_path / "a.txt"):
        raise PermissionError(errno.EACCES, "denied")
    assert names(tmp_path) == []

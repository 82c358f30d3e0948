from pathlib import Path

import pytest

from polyray import InputError
from polyray._config.base import user_path
from polyray.io._scans.folder import check_folder


@pytest.mark.parametrize("out", ["link", "link/result"])
def test_a_dangling_link_is_refused_before_any_work(tmp_path, out):
    (tmp_path / "link").symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match="leads nowhere"):
        check_folder(tmp_path / out, [], overwrite=False)


def test_a_tilde_expands_only_to_a_home_that_exists():
    assert user_path("~/a") == Path.home() / "a"
    assert user_path("~$scan.yaml") == Path("~$scan.yaml")

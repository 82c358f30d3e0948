import json
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from polyray._config.phantom import PhantomConfig

DISC = {"material": "water", "density": 1, "radius_cm": 1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("abdomen").mkdir()
    for name in ("a.npy", "b.npy", "slice.dcm", "abdomen/1", "abdomen/2"):
        Path(name).touch()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": "forbuild"}, "Did you mean 'forbild'"),
        ({"source": "slise.dcm"}, "Did you mean 'slice.dcm'"),
        ({"source": {"water": "c.npy"}, "width_cm": 1}, "no file 'c.npy'"),
        ({"source": ""}, "expected a path"),
        ({"source": None}, "expected a path"),
        ({"source": "x" * 5000}, "cannot open"),
        ({"source": ["a.npy"], "width_cm": 1}, "1 files"),
        ({"source": "forbild", "ellipses": [DISC | {"radius_cm": [1, 1e300]}]}, "radius_cm"),
        ({"source": "forbild", "width_cm": 0}, "width_cm"),
        ({"source": "ellipses"}, "needs a list"),
        ({"source": "forbild", "pixel": 8}, "Did you mean 'pixels'"),
        ({"source": "forbild", "slice": 3}, "does not apply"),
        ({"source": "forbild", "materials": ["water", "iodine"]}, "'bone' is not among"),
        ({"source": "forbild", "materials": ["water", "bone", "Water"]}, "twice"),
        ({"source": "forbild", "split": {"bone_hu": 50}}, "above soft_hu"),
        ({"source": "forbild", "ellipses": [DISC | {"density": 1000}]}, "density"),
    ],
)
def test_one_mistake_gives_one_message(keys, message):
    with pytest.raises(ValidationError, match=message) as caught:
        PhantomConfig(**keys)
    assert caught.value.error_count() == 1


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"source": "forbild", "ellipses": [DISC | {"material": 7}]}, ("water", "bone", "7")),
        ({"source": "Shepp_Logan"}, ("water", "bone")),
        ({"source": "ellipses", "ellipses": [DISC]}, ("water", "bone")),
        ({"source": "ellipses", "ellipses": [DISC | {"material": "iodine"}, DISC]}, ("water", "iodine")),
        ({"source": "slice.dcm", "ellipses": [DISC | {"material": "Bone"}]}, ("water", "bone")),
        ({"source": "slice.dcm", "ellipses": [DISC | {"material": "iron"}]}, ("water", "bone", "iron")),
        ({"source": {"water": "a.npy", "fat": "b.npy"}, "width_cm": 1}, ("water", "fat")),
    ],
)
def test_material_order_survives_sorted_keys(keys, names):
    dump = json.dumps(PhantomConfig(**keys).model_dump(mode="json"), sort_keys=True)
    assert PhantomConfig(**json.loads(dump)).materials == names


def test_files():
    assert PhantomConfig(source="abdomen").files() == []
    assert PhantomConfig(source=["a.npy", "b.npy"], width_cm=1).files() == [Path("a.npy"), Path("b.npy")]
    dump = PhantomConfig(source="./abdomen").model_dump(mode="json")
    assert PhantomConfig(**dump).files() == [Path("abdomen/1"), Path("abdomen/2")]


def test_importing_loads_no_file_library():
    code = "import sys, polyray.io._phantoms.build; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pydicom", "nibabel", "h5py", "numba"} & set(modules)

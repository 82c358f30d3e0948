import pytest

from polyray import InputError
from polyray.io._formats.slab_files import read_slabs


def read(folder, text):
    (folder / "slabs.csv").write_text(text)
    return read_slabs(folder / "slabs.csv", ["low"])


@pytest.mark.parametrize(
    "text",
    [
        "channel,Al_mm,PMMA_mm,transmission\nlow,2.5,0,0.7\nlow,2.5,40,0.3\n",
        "Wedge\n\nTransmission;PMMA (mm);Al [mm];note\n0,7;;2,5;thin\n0,3;40;2,5;\n",
    ],
)
def test_stacks_have_a_column_for_each_material(tmp_path, text):
    assert read(tmp_path, text) == [("low", {"Al": 2.5}, 0.7), ("low", {"Al": 2.5, "PMMA": 40}, 0.3)]


def test_a_table_of_single_slabs_may_have_other_lengths(tmp_path):
    text = "material,thickness_mm,width_mm,transmission\nAl,2,50,0.7"
    assert read(tmp_path, text) == [("low", {"Al": 2}, 0.7)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Al_mm,PMMA_cm,transmission\n2,4,0.3", "PMMA_cm"),
        ("Al_mm,PMMA,transmission\n2,4,0.3", "'PMMA'.*mm"),
        ("Al_mm,transmission\n-2,0.3", "line 2.*negative"),
        ("Al_mm,transmission\n,0.3", "line 2.*0 mm"),
        ("thickness_mm,transmission\n2,0.3", "none for material"),
    ],
)
def test_no_layer_is_lost(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)

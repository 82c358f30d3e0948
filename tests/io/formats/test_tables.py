from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyray._common.errors import InputError
from polyray.io._formats.tables import parse_table, read_records, read_table

PATH = Path("table.csv")


@pytest.mark.parametrize(
    "text",
    [
        "10,0.5\n20,1234.5",
        "keV,N\n10, 0.5\n\n20, 1234.5\n\n",
        "sep=;\nTitel 80 kV;\n;\nE;N\n10;0,5\n20;1.234,5\n;\nSumme;1.235,0\n",
        "E\tN\n10\t0,5\n20\t1\u202f234,5\n",
        "E;N\n10;0.5\n20;1'234.5\n",
        '"E","N"\n"10","0,5"\n"20","1234,5"\n',
        'E,N\n10,0.5\n20,"1,234.5"\n',
        "80 kV\n# comment\n  10   .5\n% another\n  20   1.2345D+03  # peak\n",
        "E,N,note\n-,-,-\n10,0.5,checked\n20,1234.5,see run 2\n",
        "10;0,5;geprüft\n20;1234,5;\n",
        "10 0,5\n20 1234,5\n",
        "10,\t0.5\n20,\t1234.5\n",
        ",,\n,E,N,\n,10,50%,\n,20,1234.5,\n",
        ",E,N\n0,10,0.5\n1,20,1234.5\n",
        "| E | N |\n|---|---|\n| 10 | 0.5 |\n| 20 | 1234.5 |\n",
    ],
)
def test_dialects(text):
    assert parse_table(text, PATH).values.tolist() == [[10, 0.5], [20, 1234.5]]


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("Energie (keV);Anteil\n1;2", ("Energie (keV)", "Anteil")),
        ("# Energy [eV]  photons per bin\n1 2", ("Energy [eV]", "photons per bin")),
        ("# E [eV] N\n# -----\n1 2", ("E [eV]", "N")),
        ("Energy,mu\nMeV,cm2/g\n1,2", ("Energy MeV", "mu cm2/g")),
        ("a title of many words\n1,2", ("", "")),
    ],
)
def test_headings(text, headings):
    assert parse_table(text, PATH).headings == headings


@pytest.mark.parametrize(
    "text", ["angle\n0\n0,5\n\u22121\n", "0\n0.5\n-1", "0,\n0.5,\n-1,\n", "0;\n0,5;\n-1;"]
)
def test_one_column(tmp_path, text):
    (tmp_path / "angles.csv").write_text(text, encoding="utf-8")
    assert read_table(tmp_path / "angles.csv", columns=1).values.tolist() == [[0], [0.5], [-1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row"),
        ("E,N\n", "no row"),
        ("10,1\n11,x\n12,1", "line 2: 'x'"),
        ("10,#DIV/0!\n11,1\n12,1", "line 1: '#DIV/0!'"),
        ("10,1\n#REF!,1\n12,1", "line 2: '#REF!'"),
        ("E,N\nabout 10,1\n11,1", "line 2: 'about 10'"),
        ("10 1\n11 1\n12 nan", "line 3: 'nan'"),
        ("10,1\n11,1\n1Z,1", "line 3: '1Z'"),
        ("10,1\n11,\n12,1", "line 2: only 1 of 2"),
        ("10,1\n11,1e999", "line 2.*too large"),
        ("10;0.5\n11;0,5", "line 2.*style"),
        ("10;1.234\n11;987", "line 1.*thousands"),
        ("10\t1,234\n11\t2,345", "line 1.*thousands"),
        ("10,1\nE,N\n10,2", "line 2: 'E'"),
    ],
)
def test_damage_is_named(text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        parse_table(text, PATH)


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_numbers_survive_any_locale(rows, marks):
    text = "\n".join(marks[0].join(f"{x:.17e}".replace(".", marks[1]) for x in row) for row in rows)
    np.testing.assert_array_equal(parse_table(text, PATH).values, rows)


@settings(max_examples=300)
@given(st.text("01239.,;\t \n\"'e-%#x", max_size=25))
def test_any_text_gives_finite_numbers_or_a_message(text):
    with suppress(InputError):
        table = parse_table(text, PATH)
        assert np.isfinite(table.values).all()
        assert len(table.headings) == table.values.shape[1]


@pytest.mark.parametrize("cell", ["0.5x", "O.5", "0°", "1.5e", "~3", "--1"])
def test_a_damaged_end_of_one_column_is_not_a_heading_or_footer(cell):
    for text, line in ((f"{cell}\n1\n2", 1), (f"angle\n{cell}\n1\n2", 2), (f"1\n2\n{cell}", 3)):
        with pytest.raises(InputError, match=f"line {line}: .* is not a number"):
            parse_table(text, PATH, columns=1)


@pytest.mark.parametrize("heading", ["V1", "Al_mm", "2024-01-05", "80 kV", "[deg]"])
def test_headings_of_one_column(heading):
    assert parse_table(f"{heading}\n1\n2", PATH, columns=1).values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "text",
    [
        '"","keV","N"\n"1",10,0.5\n"2",20,1234.5\n',
        '"";"keV";"N"\n"1";10;0,5\n"2";20;1234,5\n',
        '"keV" "N"\n"1" 10 0.5\n"2" 20 1234.5\n',
        '"","keV","N"\n"7",10,0.5\n"12",20,1234.5\n',
        ",keV,N\n1,10,0.5\n2,20,1234.5\n",
        "Unnamed: 0,keV,N\n0,10,0.5\n1,20,1234.5\n",
    ],
)
def test_row_numbers_of_r_and_pandas_are_dropped(text):
    table = parse_table(text, PATH)
    assert (table.headings, table.values.tolist()) == (("keV", "N"), [[10, 0.5], [20, 1234.5]])


@pytest.mark.parametrize(
    "text", [",N\n1,5\n2,6\n3,7", ",a,b\n1,5,5\n2,9,9\n3,7,7", ",1,2\n1,0,0\n2,1,0\n3,2,1"]
)
def test_energies_under_an_empty_corner_stay(text):
    assert parse_table(text, PATH).values[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "material,thickness_mm\nAl,2.5\nsoft tissue,1e3\n",
        "sep=;\nSlabs, in May\n\nThickness (mm);Material;note\n2,5;Al;\n;;\n1000;soft tissue;again\n",
        '"","material","thickness.mm"\n"1","Al",2.5\n"2","soft tissue",1000\n',
        '# material  thickness_mm\nAl  2.500\n"soft tissue"  1000  # a remark\n',
        'material,thickness_mm\nAl,"2,5"\nsoft tissue,"1,000.0"\n',
    ],
)
def test_records(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-16")
    records = read_records(tmp_path / "a.csv", ("material", "thickness_mm"))
    found = [(record.text("material"), record.number("thickness_mm")) for record in records]
    assert found == [("Al", 2.5), ("soft tissue", 1000)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "none for material, mm"),
        ("material,cm\nAl,1", "none for mm"),
        ("material,mm\n", "no row"),
        ("material,mm,MM\nAl,1,2", "two columns"),
        ("material,mm\nAl,2,5", "line 2: 3 cells"),
        ("material,mm\nAl,1\nCu,", "line 3: there is nothing under 'mm'"),
        ("material,mm\nAl,2 mm", "line 2: '2 mm'"),
        ('material,mm\nAl,"1,000"', "thousands"),
    ],
)
def test_damaged_records_are_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        [record.number("mm") for record in read_records(tmp_path / "a.csv", ("material", "mm"))]

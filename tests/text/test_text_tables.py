import contextlib

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from hypothesis import given, settings
from hypothesis import strategies as st

import cosmito as cm
from cosmito.core.models import model_of
from cosmito.text.files import decode
from cosmito.text.tables import parse_table

POINTS, VALUES = [0.5, 10, 1500] * u.GeV, [1250.5, 12.5, 0.00015]
CLEAN = "energy [GeV],dN/dT\n0.5,1250.5\n10,12.5\n1500,0.00015\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "spectrum.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return cm.TabulatedSpectrum.read(path, **options)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, line_end):
    text = "# Größe \u2013 5 µG\nb = 1\n"
    assert decode(text.replace("\n", line_end).encode(encoding), "file") == text


def test_one_file_may_mix_utf8_with_a_code_page():
    assert decode("µG ".encode() + "µG".encode("cp1252"), "file") == "µG µG"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", ").replace("\n", ",\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "Spectrum of run 5,\n,\n" + CLEAN + ",\n\n",
        "E (GeV);N\n0,5;1.250,5\n10;12,5\n1.500;1,5E-04\n",
        '"E [GeV]","N"\n"0.5","1,250.5"\n"10","12.5"\n"1,500","0.00015"\n',
        "# made in 2024\n# kinetic energy [GeV] dN/dT [1 / GeV]\n  0.5   1250.5\n 10 12.5 # knee\n1.5D3 1.5D\u221204\n",
        "energy flux\nGeV 1/GeV\n---- ----\n0.5 1250.5\n10 12.5\n1500 0.00015",
        "flux,energy [GeV]\n0.00015,1500\n12.5,10\n1250.5,0.5\n",
        ",energy [GeV],flux,note\n0,0.5,1250.5,low\n1,10,12.5,\n2,1500,0.00015,high\n",
    ],
)
def test_tables_as_people_save_them(read, content):
    assert read(content) == cm.TabulatedSpectrum(POINTS, VALUES)


def test_options_and_ecsv(read, tmp_path):
    expected = cm.TabulatedSpectrum(POINTS, VALUES)
    assert read("7 0.5 1250.5\n8 10 12.5\n9 1500 0.00015", columns=[1, 2], unit="GeV") == expected
    QTable({"error": [1, 2, 3], "Flux": VALUES / u.GeV, "T": POINTS}).write(tmp_path / "table.ecsv")
    assert cm.TabulatedSpectrum.read(tmp_path / "table.ecsv", columns=("T", "flux")) == expected
    unclear = "E [GeV];N\n1,500;2\n3,000;1\n"
    assert read(unclear, decimal=",") == cm.TabulatedSpectrum([1.5, 3] * u.GeV, [2, 1])
    assert read(unclear, decimal=".") == cm.TabulatedSpectrum([1500, 3000] * u.GeV, [2, 1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("E [GeV];N\n1,500;2\n3,000;1\n", {}, "line 2: .*decimals or thousands"),
        ("E [GeV];N\n1.500;2\n3.000;1\n", {}, "line 2: .*decimals or thousands"),
        ("E [GeV];N\n1,5;2\n3.5;1\n", {}, "line 3: '3.5'"),
        (CLEAN.replace("0.5,", "#DIV/0!,"), {}, "line 2: '#DIV/0!'"),
        (CLEAN.replace("12.5", "NaN"), {}, "line 3: 'NaN'"),
        (CLEAN.replace(",12.5", ""), {}, "line 3 has 1 cells"),
        (CLEAN.replace("10,12.5", "n/a,n/a"), {}, "line 3: .*not a row of numbers"),
        (CLEAN + CLEAN, {}, "line 5: .*not a row of numbers"),
        (CLEAN.replace("12.5", "0"), {}, "spectrum.csv: values must be above zero"),
        (CLEAN.replace(" [GeV]", ""), {}, "does not give the unit"),
        (CLEAN, {"unit": "MeV"}, "unit is 'MeV', but .* says 'GeV'"),
        (CLEAN, {"columns": ["enrgy", 1]}, "Did you mean 'energy'"),
        (CLEAN.replace("dN/dT", "E^2 dN/dE"), {}, "weighted spectrum"),
        ("# E [GeV] E^2 dN/dE [erg]\n1 2\n3 4", {}, "weighted spectrum"),
        (CLEAN.replace("energy", "log10 E"), {}, "logarithm"),
        (CLEAN.replace("dN/dT", "dN/dp"), {}, "dN/dp at momenta"),
        ("1 2 3\n4 5 6", {"unit": "GeV"}, "3 columns of numbers"),
        ("", {}, "no rows of numbers"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00\x00\x00!\x00", {}, "not a text file"),
        (CLEAN.encode("utf-16")[:-1], {}, "damaged UTF-16"),
    ],
)
def test_what_is_unclear_is_refused(read, content, options, message):
    with pytest.raises(cm.InputError, match=message):
        read(content, **options)


_cells = st.sampled_from(
    ["1", "2.5", "1,500", "-3e4", "1e999", "", "E [GeV]", "(", '"', "#", "x", "nan", "# %ECSV"]
)
_tables = st.lists(
    st.tuples(_cells, st.sampled_from([",", ";", " ", "\t", "\n", "\n", "\r", "|"])), max_size=14
).map(lambda pairs: "".join(cell + gap for cell, gap in pairs))


@settings(max_examples=200)
@given(st.binary() | (st.text() | _tables).map(str.encode))
def test_any_bytes_give_a_spectrum_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "arbitrary.txt"
    path.write_bytes(content)
    with contextlib.suppress(cm.InputError):
        assert len(model_of(cm.TabulatedSpectrum.read(path, unit="GeV")).values) >= 2


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=6),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ",")]),
)
def test_numbers_are_read_back_exactly_or_refused(rows, style):
    delimiter, mark = style
    text = "\n".join(delimiter.join(repr(x).replace(".", mark) for x in row) for row in rows)
    try:
        table = parse_table(text, "table")
    except cm.InputError as error:
        assert "decimals or thousands" in str(error)
    else:
        np.testing.assert_array_equal(np.transpose([table.numbers(0), table.numbers(1)]), rows)


def test_a_row_of_units_may_give_a_rigidity():
    table = parse_table("rigidity,flux\nGV,-\n1,2\n3,4\n", "table")
    assert (table.names, table.unit("rigidity")) == (["rigidity", "flux"], u.GV)

"""The heading of a column of momenta must agree with its unit, by which Packets reads it."""

import pytest

import cosmito as cm
from cosmito.runfile.packet_tables import packet_columns


@pytest.mark.parametrize(
    ("heading", "read_as"), [("momentum [GeV]", "kinetic energy"), ("kinetic_energy [GeV/c]", "momentum")]
)
def test_a_heading_that_contradicts_its_unit_warns(tmp_path, heading, read_as):
    (tmp_path / "packets.csv").write_text(f"{heading},weight\n1,1\n2,1\n")
    with pytest.warns(cm.CosmitoWarning, match=f"read as a {read_as}"):
        packet_columns(tmp_path / "packets.csv", None)

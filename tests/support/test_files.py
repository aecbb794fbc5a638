import pytest

from pymoo_spmo._support.files import decode

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
HEADERS = ["x1,f1", "T (°C),µ", "Größe;€/kg", "m²\t±2", "Ø,yield (%)", "à,½"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("n_rows", [1, 300])
def test_tables_decode_in_every_documented_encoding(encoding, n_rows):
    for header in HEADERS + ["σ,日本,Δp"] * (encoding in UNICODE):  # noqa: RUF001
        text = f"{header}\r\n" + "0.25,1e-3\r\n" * n_rows
        assert decode(text.encode(encoding)) == text


def test_no_bytes_are_no_text():
    assert decode(b"") == ""


def test_bytes_that_fit_no_encoding_are_refused():
    with pytest.raises(ValueError, match="not text in UTF-8"):
        decode(b"\x81\x8d\x8f")

import random

import pytest

from platoonbase.errors import InputError
from platoonbase.text import decode_text, read_text


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", 2**10)

    return read


def test_utf8_is_never_misread_however_short():
    draws = random.Random(1)
    for _ in range(500):
        text = "".join(draws.choices("aZ1 ,:\n#{éÜß°µ€–łЮ東あ😀\xa0\u200b²±", k=draws.randint(0, 8)))
        assert decode_text(text.encode(), "file") == text


def test_a_windows_code_page_is_never_misread_however_short():
    draws = random.Random(2)
    for _ in range(500):
        plain = "".join(draws.choices("aZ1 ,:\n#(/", k=draws.randint(0, 30)))
        at = draws.randint(0, len(plain))
        text = plain[:at] + draws.choice("äÜßé°µ²€–„") + plain[at:]
        assert decode_text(text.encode("cp1252"), "file") == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("text", ["seed: 1\n", "# coding: latin-1\nname: Straße\n"])
def test_unicode_is_read_whatever_the_file_declares(read, text, encoding, caplog):
    assert read(text.replace("\n", "\r\n").encode(encoding)) == text
    assert not caplog.text


@pytest.mark.parametrize("text", ["name: Genève – 5 €", "t (µs),v\n", "lat,lon\n" + "48.1°,11.2°\n" * 50])
def test_a_windows_code_page_is_read_and_the_user_is_told(read, text, caplog):
    assert read(text.encode("cp1252")) == text
    assert "read as Western European" in caplog.text


@pytest.mark.parametrize(
    "data",
    [b"PK\x03\x04\x14\x00\x00\x00\xe9\xff", "cut short".encode("utf-16")[:-1], "no mark".encode("utf-16-le")],
)
def test_what_is_no_text_is_refused(read, data):
    with pytest.raises(InputError, match="file: not a text file"):
        read(data)

import pytest

from platoonbase.errors import InputError
from platoonbase.inputs.text import read_text


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", 2**10)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("<?xml version='1.0' encoding='ISO-8859-2'?>\n<a>Łódź</a>", "iso-8859-2"),
        ("#!/usr/bin/python\n# -*- coding: cp1251 -*-\nname = 'Юля'", "cp1251"),
        ('<?xml version="1.0" encoding="ISO-8859-1"?><a>Straße</a>', "utf-8"),
    ],
)
def test_a_declared_encoding_is_used_unless_the_file_is_sound_utf8(read, text, encoding, caplog):
    assert read(text.encode(encoding)) == text
    assert not caplog.text


@pytest.mark.parametrize("first_line", ["", "# coding: nonsense", "# coding: utf-16", "# coding: zlib"])
def test_any_other_code_page_is_read_as_windows_1252_and_the_user_is_told(read, first_line, caplog):
    text = f"{first_line}\nname: Straße – 5 €"
    assert read(text.encode("cp1252")) == text
    assert "read as Windows-1252" in caplog.text


def test_a_file_joined_from_utf8_and_a_code_page_reads_whole(read):
    assert read("é\n".encode() + "ü".encode("cp1252")) == "é\nü"


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\xe9\xff", "cut short".encode("utf-16")[:-1]])
def test_what_is_no_text_is_refused(read, data):
    with pytest.raises(InputError, match="file: not a text file"):
        read(data)

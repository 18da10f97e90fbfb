import gzip

import pytest

from platoonbase.errors import InputError
from platoonbase.xml_files import MAX_DEPTH, parse_xml, scan_xml


def test_nesting_is_refused_at_the_limit_before_the_rest_is_read(tmp_path):
    path = tmp_path / "deep.xml.gz"
    assert len(list(parse_xml("<a>" * MAX_DEPTH + "</a>" * MAX_DEPTH, path).iter())) == MAX_DEPTH
    text = "<trk>" * (MAX_DEPTH + 1) + "<<broken"
    path.write_bytes(gzip.compress(text.encode()))
    for read in (lambda: parse_xml(text, path), lambda: scan_xml(path, lambda *_: None)):
        with pytest.raises(InputError, match=r"deep\.xml\.gz: nested deeper than the limit of 100 levels"):
            read()


def test_bytes_are_read_as_they_declare(tmp_path):
    text = "<?xml version='1.0' encoding='ISO-8859-2'?>\n<g:a xmlns:g='urn:g'>Łódź</g:a>"
    root = parse_xml(text.encode("iso-8859-2"), tmp_path)
    assert (root.tag, root.text) == ("a", "Łódź")


@pytest.mark.parametrize("content", ["\n\n<a>\n</b>", b"\n\n\n<?xml version='1.0' encoding='no'?><a/>"])
def test_a_fault_is_told_by_its_line(content, tmp_path):
    with pytest.raises(InputError, match="line 4: not well-formed XML"):
        parse_xml(content, tmp_path)

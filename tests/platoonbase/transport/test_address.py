import pytest

from platoonbase.errors import InputError
from platoonbase.transport.sockets import parse_address


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("lab-pc", ("lab-pc", 5800)),
        (" 192.0.2.7:6000 ", ("192.0.2.7", 6000)),
        ("tcp://lab-pc:6000", ("lab-pc", 6000)),
        ("*:0", ("0.0.0.0", 0)),
        (":6000", ("127.0.0.1", 6000)),
        ("6000", ("127.0.0.1", 6000)),
    ],
)
def test_an_address_is_read_as_people_type_it(typed, meant):
    assert parse_address(typed, "--connect", 5800) == meant


@pytest.mark.parametrize("typed", ["", "pc:70000", "pc:port", "ipc:///tmp/x", "a b", "a;b:1", "[::1]:5800"])
def test_anything_else_names_the_option(typed):
    with pytest.raises(InputError, match="--connect"):
        parse_address(typed, "--connect", 5800)

import pytest

from platoonbase.errors import InputError
from platoonbase.tables import read_columns

NAMES = {"x": ("east",), "y": ("north",)}
CLEAN = {"x": [1.5, -1200.25], "y": [0.07, 3.0]}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "points.csv"
        path.write_bytes(text.encode(encoding))
        return read_columns(path, NAMES, limit_bytes=2**18)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,0.07\n-1200.25,3",
        "1.5,0.07\n-1200.25,3\n",
        "1,5;0,07\n-1200,25;3\n",
        '"North";"EAST"\r\n0,07;1,5\r\n3;-1.200,25\r\n',
        "x\ty\n1,5\t7 %\n−1\u00a0200,25\t300%\n",
        "sep=|\nx|y\n1.5|7e-2\n-1200.25|3\n",
        'x,y\n"1,5","0,07"\n"-1200,25",3\n',
        'x,y\n1.5,.07\n"-1,200.25",+3\n',
        "My route, day 2\n\nname, X (m), y [m] ,z\na,1.5,0.07,\n,,,\n# turn\nb,-1200.25,3,n/a\n\n",
        "x,y\n[km],%\n0.0015,7\n-1.20025,300\n",
        "```\nx,y\n1.5 m,7cm\n-1200.25m,3\n```\n",
        "x_km,y %\n0.0015,7\n-1.20025,300\n",
        "# x y\n1.5   0.07\n  -1200.25 3\n",
        "name,x,y\na,1.5,0.07\nb,-1200.25,3\nTotal,-1198.75,3.07\n",
        "x,y\n\uff11\uff0e\uff15,0.07\n-1200.25,\uff13\n",
        "x,y,\n1.5,0.07,\nx,y,\n-1200.25,3,\n",
    ],
)
def test_every_usual_way_of_saving_gives_the_same_numbers(read, text):
    assert read(text) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_unicode_encodings_are_recognised(read, encoding):
    assert read("x,y\n1.5,0.07\n-1200.25,3\n", encoding) == CLEAN


def test_three_decimals_are_decimals_when_another_cell_shows_the_mark(read):
    assert read("x;y\n1,234;0,5\n") == {"x": [1.234], "y": [0.5]}
    assert read("x,y\n1.234,5\n") == {"x": [1.234], "y": [5]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("a,b\n1,2\n", "no header"),
        ("1,2,3\n4,5,6\n", "no header.*ambiguous"),
        ("x,y\n", "line 1: no numbers"),
        ("x,y\n1,2\n\n3,oops\n", "line 4: y is 'oops'"),
        ("x,y\n1,2\n3\n", "line 3: y is empty"),
        ("x,y\nnan,2\n", "line 2: x is 'nan'"),
        ("x,y\n1e999,2\n", "line 2.*too large"),
        ("x,y\n1,5,2,5\n", "line 2: 4 cells.*ambiguous"),
        ("x;y\n1,234;5\n", "line 2: '1,234' is ambiguous"),
        ("x;y\n1.234;5\n", "line 2: '1.234' is ambiguous"),
        ("x;y\n1,5;2.5\n", "line 2: '2.5' is ambiguous"),
        ("x;y\n1.234;2,5\n3.1;1\n", "line 3: '3.1' is ambiguous"),
        ("x (m) y (m) z (m)\n1 2 3\n", "line 2: 3 cells.*ambiguous"),
        ("x,y\n#DIV/0!,2\n1,2\n", "line 2: x is '#DIV/0!'"),
        ("x,y\n1,2\n#N/A,2\n", "line 3: x is '#N/A'"),
        ("x,east,y\n1,2,3\n", "line 1: columns 1 and 2"),
        ("x (deg),y (deg)\n1,2\n", "line 1: x has the unknown unit 'deg'"),
        pytest.param("x,y\n" + "1" * 200_000, "field larger", id="huge cell"),
        pytest.param("x,y\n" + "1,2\n" * 70_000, "larger than the limit", id="huge file"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_by_file_and_line(read, text, words):
    with pytest.raises(InputError, match=f"points.csv: .*{words}"):
        read(text)


def test_a_real_carla_route_is_read(shared_data):
    columns = read_columns(shared_data / "ecolead-route.csv", NAMES, limit_bytes=2**20)
    assert len(columns["x"]) == len(columns["y"]) > 5000


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x;y;yaw (°)\n1,5;0,07;0\n-1\u00a0200,25;3;90\n", "cp1252"),
        ("Straße,x,y\nä,1.5,0.07\nü,-1200.25,3\n", "cp850"),
        ("шлюз;x;y\nж;1,5;0,07\nю;-1200,25;3\n", "cp1251"),
        ("x,y,地点\n1.5,0.07,東京\n-1200.25,3,表\n", "shift_jis"),
    ],
)
def test_a_legacy_code_page_changes_no_number(read, text, encoding, caplog):
    assert read(text, encoding) == CLEAN
    assert not caplog.text

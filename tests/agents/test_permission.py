import pytest

from agents.settings import DrivingSettings
from platoonbase.errors import InputError
from platoonbase.plugins.permission import digests_of, with_permitted


def permitted_law(sent, digests, permissions):
    return with_permitted(sent, sent.plugins(), {"follower.custom": digests}, permissions, "vehicle")


def digests(**custom):
    return digests_of(naming(**custom).follower.custom)


def naming(**custom):
    return DrivingSettings(follower={"law": "custom", "custom": custom})


def test_a_file_that_only_the_socket_names_is_refused_even_where_it_exists(tmp_path):
    (law := tmp_path / "law.py").write_text("x = 1\n")
    with pytest.raises(InputError, match="--controller FILE"):
        permitted_law(naming(file=law), digests(file=law), [])


def test_the_operators_own_copy_is_run_and_only_if_it_is_the_same_code(tmp_path):
    (same := tmp_path / "same.py").write_text("x = 1\n")
    (edited := tmp_path / "law.py").write_text("x = 2\n")
    sent, sha256 = naming(file="/elsewhere/law.py"), digests(file=same)
    assert permitted_law(sent, sha256, [str(edited), str(same)]).follower.custom.file == same
    with pytest.raises(InputError, match="no exact copy"):
        permitted_law(sent, sha256, [str(edited)])


def test_a_module_is_imported_only_if_the_operator_named_it():
    sent = naming(module="laws.mine")
    assert permitted_law(sent, digests(module="laws.mine"), ["laws.mine"]) == sent
    with pytest.raises(InputError, match=r"--controller laws\.mine"):
        permitted_law(sent, digests(module="laws.mine"), ["laws"])


def test_a_data_file_is_the_operators_copy_with_the_same_bytes(tmp_path):
    (law := tmp_path / "law.py").write_text("x = 1\n")
    (sent_data := tmp_path / "gains.bin").write_bytes(b"\0\xff\0\xfe")
    (folder := tmp_path / "own").mkdir()
    sent = naming(file=law, files={"Gains": sent_data})
    wanted = digests_of(sent.follower.custom)
    (own := folder / "gains.bin").write_bytes(b"\0\xff\0\xfe")
    for permission in (own, folder):
        found = permitted_law(sent, wanted, [str(permission), str(law)]).follower.custom
        assert (found.file, found.files) == (law, {"Gains": own})
    own.write_bytes(b"\0\xff")
    with pytest.raises(InputError, match=r"follower\.custom\.files\.Gains is gains\.bin.*no exact copy"):
        permitted_law(sent, wanted, [str(law), str(folder)])


def test_a_human_driver_needs_no_permission():
    assert naming(module="laws").model_copy(update={"strategy": "baseline"}).plugins() == {}

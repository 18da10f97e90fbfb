import pytest

from agents.process.permission import source_sha256, with_permitted_controller
from agents.settings.driving import DrivingSettings
from platoonbase.errors import InputError


def naming(**custom):
    return DrivingSettings(follower={"law": "custom", "custom": custom})


def test_a_file_that_only_the_socket_names_is_refused_even_where_it_exists(tmp_path):
    (law := tmp_path / "law.py").write_text("x = 1\n")
    with pytest.raises(InputError, match="--controller FILE"):
        with_permitted_controller(naming(file=law), source_sha256(law), [])


def test_the_operators_own_copy_is_run_and_only_if_it_is_the_same_code(tmp_path):
    (same := tmp_path / "same.py").write_text("x = 1\n")
    (edited := tmp_path / "law.py").write_text("x = 2\n")
    sent, sha256 = naming(file="/elsewhere/law.py"), source_sha256(same)
    assert with_permitted_controller(sent, sha256, [str(edited), str(same)]).follower.custom.file == same
    with pytest.raises(InputError, match="no exact copy"):
        with_permitted_controller(sent, sha256, [str(edited)])


def test_a_module_is_imported_only_if_the_operator_named_it():
    sent = naming(module="laws.mine")
    assert with_permitted_controller(sent, None, ["laws.mine"]) == sent
    with pytest.raises(InputError, match=r"--controller laws\.mine"):
        with_permitted_controller(sent, None, ["laws"])

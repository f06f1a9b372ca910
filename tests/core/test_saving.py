import pytest

import kit
from kit.core.saving import atomic_path, load_json, save_json


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    target = tmp_path / "kept.txt"
    target.write_text("old")

    def fail_midway():
        with atomic_path(target) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_saved_files_are_checked_for_kind_and_version(tmp_path):
    path = tmp_path / "new folder" / "model.json"
    save_json(path, "model", 2, {"a": 1})
    assert load_json(path, "model", 2)["a"] == 1
    with pytest.raises(kit.InputError, match="Upgrade"):
        load_json(path, "model", 1)
    with pytest.raises(kit.InputError, match="is not a correction"):
        load_json(path, "correction", 2)
    path.write_text("{")
    with pytest.raises(kit.InputError, match="damaged"):
        load_json(path, "model", 2)

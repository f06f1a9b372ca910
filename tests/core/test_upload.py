import json
from base64 import b64encode
from pathlib import Path

from kit.widgets import Uploader


def send(uploader, name, size, start, piece):
    uploader._pieces.value = json.dumps([name, size, start, b64encode(piece).decode()])
    return uploader._pieces.value


def listed(uploader):
    return [row.children[1].value for row in uploader._list.children]


def test_an_upload_stays_in_its_folder_and_counts_only_once_whole(tmp_path):
    uploader = Uploader(tmp_path / "uploads")
    assert (send(uploader, "../a&b.csv", 3, 0, b"a,"), uploader.files) == ("saved", [])
    send(uploader, "../a&b.csv", 3, 2, b"b")
    assert uploader.files == [str(tmp_path / "uploads" / "a&b.csv")]
    assert Path(uploader.files[0]).read_text() == "a,b"
    assert listed(uploader)[0].startswith("a&amp;b.csv")


def test_a_lost_piece_is_reported_and_leaves_the_earlier_file(tmp_path):
    (tmp_path / "rain.csv").write_text("old")
    uploader = Uploader(tmp_path)
    send(uploader, "rain.csv", 3, 0, b"a")
    assert send(uploader, "rain.csv", 3, 2, b"b") == "failed"
    assert "rain.csv was not saved" in uploader._status.value
    assert (tmp_path / "rain.csv").read_text() == "old"


def test_an_earlier_file_is_marked_and_can_be_set_aside(tmp_path):
    (tmp_path / "earlier.csv").write_text("old")
    uploader = Uploader(tmp_path)
    send(uploader, "new.csv", 1, 0, b"a")
    assert ["uploaded earlier" in row for row in listed(uploader)] == [True, False]
    uploader._list.children[0].children[0].click()
    assert Uploader(tmp_path).files == [str(tmp_path / "new.csv")]
    assert (tmp_path / "removed" / "earlier.csv").read_text() == "old"

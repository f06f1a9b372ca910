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


def names(uploader):
    return [Path(file).name for file in uploader.files]


def test_an_earlier_upload_joins_a_new_one_only_when_it_is_ticked_again(tmp_path):
    first = Uploader(tmp_path)
    send(first, "a.csv", 1, 0, b"a")
    send(first, "b.csv", 1, 0, b"b")
    second = Uploader(tmp_path)  # as after "Run All"
    assert names(second) == ["a.csv", "b.csv"]
    send(second, "c.csv", 1, 0, b"c")
    assert names(second) == names(Uploader(tmp_path)) == ["c.csv"]
    boxes = [row.children[0] for row in second._list.children]
    assert [box.value for box in boxes] == [False, False, True]
    boxes[0].value, boxes[2].value = True, False
    send(second, "d.csv", 1, 0, b"d")
    assert names(Uploader(tmp_path)) == ["a.csv", "d.csv"]
    assert (tmp_path / "b.csv").read_text() == "b"
    send(second, "b.csv", 1, 0, b"B")
    assert names(second) == ["a.csv", "b.csv", "d.csv"]

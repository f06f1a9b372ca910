"""Bringing files from the reader's computer to the server, as on Binder."""

import json
from base64 import b64decode
from functools import partial
from html import escape
from pathlib import Path, PureWindowsPath

import ipywidgets
from traitlets import Unicode

from kit.core.saving import PathLike
from kit.widgets._explorer import text_panel

# ipywidgets' own button sends all its files in one message, and Jupyter drops any over 10 MB.
# So the browser writes them piece by piece in a hidden field, and waits for each answer there.
_SEND = """(async picker => {
    const field = picker.closest('.kit-uploader').querySelector('.kit-pieces input')
    const status = picker.parentNode.nextElementSibling, length = 2e6
    const encoded = blob => new Promise((resolve, reject) => {
        const reader = new FileReader()
        reader.onload = () => resolve(blob.size ? reader.result.split(',').pop() : '')
        reader.onerror = () => reject(reader.error)
        reader.readAsDataURL(blob)
    })
    const unread = []
    picker.disabled = true
    for (const file of picker.files) try {
        let start = 0
        do {
            const percent = Math.round(100 * start / file.size) || 0
            status.textContent = `Sending ${file.name}: ${percent}%`
            const piece = await encoded(file.slice(start, start + length))
            field.value = JSON.stringify([file.name, file.size, start, piece])
            field.dispatchEvent(new Event('change', {bubbles: true}))
            while (field.value[0] === '[') await new Promise(wake => setTimeout(wake, 20))
        } while (field.value === 'saved' && (start += length) < file.size)
    } catch { unread.push(`${file.name} could not be read.`) }
    status.textContent = unread.join(' ')
    picker.value = ''
    picker.disabled = false
})(this)"""
_PICKER = (
    '<label class="jupyter-button" style="display:inline-block;text-align:center">'
    f'<input type="file" multiple hidden onchange="{escape(_SEND)}">Upload files</label> '
    "<span></span>"
)


class _Pieces(ipywidgets.Text):
    value = Unicode().tag(sync=True, echo_update=False)


class Uploader(ipywidgets.VBox):
    """Save the files that the reader picks into `folder`, whatever their size, and list them.

    Only the ticked files are used. A new uploader shows the last choice, and its first upload
    unticks those earlier files, which stay in the folder. A file of the same name is replaced.
    """

    def __init__(self, folder: PathLike = "results/uploads") -> None:
        self._folder = Path(folder).expanduser()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._earlier = list(map(Path, self.files))
        self._problems: dict[str, str] = {}
        self._pieces = _Pieces(layout={"display": "none"}).add_class("kit-pieces")
        self._pieces.observe(lambda change: self._receive(change["new"]), "value")
        self._list, self._status = ipywidgets.VBox(), text_panel()
        picker = text_panel()
        picker.value = _PICKER
        super().__init__([picker, self._pieces, self._status, self._list])
        self.add_class("kit-uploader")
        self._show()

    @property
    def files(self) -> list[str]:
        """The paths of the ticked files."""
        return [str(file) for file in self._uploaded() if not _mark_of(file).exists()]

    def _uploaded(self) -> list[Path]:
        found = self._folder.iterdir() if self._folder.is_dir() else ()
        return sorted(file for file in found if file.is_file() and file.name[0] != ".")

    def _receive(self, message: str) -> None:
        if not message.startswith("["):  # our own answer
            return
        name, size, start, piece = json.loads(message)
        # The browser chose the name: keep its last part only.
        name = PureWindowsPath(name).name.lstrip(".") or "upload"
        self._problems.pop(name, None)
        try:
            self._append(self._folder / name, size, start, b64decode(piece))
        except OSError as error:
            self._problems[name] = f"{name} was not saved: {error.strerror or error}."
            self._show()
        self._pieces.value = "failed" if name in self._problems else "saved"

    def _append(self, file: Path, size: int, start: int, piece: bytes) -> None:
        """The file stays hidden until it is whole."""
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = file.with_name(f".{file.name}.part")
        with draft.open("ab" if start else "wb") as stream:
            if stream.tell() != start:
                raise OSError("a part of it was lost. Pick it again")
            stream.write(piece)
        if start + len(piece) == size:
            for earlier in self._earlier:
                _mark_of(earlier).touch()
            self._earlier = []
            draft.replace(file)
            _mark_of(file).unlink(missing_ok=True)
            self._show()

    def _choose(self, file: Path, change: dict[str, bool]) -> None:
        # A file that the reader has chosen is no longer left out by the next upload.
        self._earlier = [earlier for earlier in self._earlier if earlier != file]
        try:
            if change["new"]:
                _mark_of(file).unlink(missing_ok=True)
            else:
                _mark_of(file).touch()
        except OSError as error:
            self._problems[file.name] = f"{file.name} could not be changed: {error.strerror}."
            self._show()

    def _show(self) -> None:
        self._list.children = [self._row(file) for file in self._uploaded()]
        news = "The ticked files will be used." if self._list.children else "No file yet."
        if self._earlier:
            news += " A new upload will untick them: tick again those that go with it."
        self._status.value = "<br>".join(map(escape, [*self._problems.values(), news]))

    def _row(self, file: Path) -> ipywidgets.HBox:
        box = ipywidgets.Checkbox(str(file) in self.files, indent=False, layout={"width": "auto"})
        box.observe(partial(self._choose, file), "value")
        label = text_panel()
        label.value = f"{escape(file.name)} ({file.stat().st_size / 1000:,.0f} kB)"
        return ipywidgets.HBox([box, label], layout={"align_items": "center"})


def _mark_of(file: Path) -> Path:
    """An empty file, which says that this one is unticked. It outlives the widget."""
    return file.with_name(f".{file.name}.unticked")

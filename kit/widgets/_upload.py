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

    A file of the same name is replaced. One that is removed from the list goes to the subfolder
    ``removed``.
    """

    def __init__(self, folder: PathLike = "results/uploads") -> None:
        self._folder = Path(folder).expanduser()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._earlier = set(self.files)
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
        """The paths of the files in the folder, uploaded now or earlier."""
        found = self._folder.iterdir() if self._folder.is_dir() else ()
        return sorted(str(file) for file in found if file.is_file() and file.name[0] != ".")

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
            draft.replace(file)
            self._earlier.discard(str(file))
            self._show()

    def _remove(self, file: Path, _button: ipywidgets.Button) -> None:
        try:
            (self._folder / "removed").mkdir(exist_ok=True)
            if file.exists():  # not on the second click of a double one
                file.replace(self._folder / "removed" / file.name)
        except OSError as error:
            self._problems[file.name] = f"{file.name} was not removed: {error.strerror}."
        self._show()

    def _show(self) -> None:
        self._list.children = [self._row(Path(file)) for file in self.files]
        count = "All these files will be used:" if self._list.children else "No file yet."
        self._status.value = "<br>".join(map(escape, [*self._problems.values(), count]))

    def _row(self, file: Path) -> ipywidgets.HBox:
        button, label = ipywidgets.Button(description="Remove", icon="times"), text_panel()
        button.on_click(partial(self._remove, file))
        earlier = ", <b>uploaded earlier</b>" if str(file) in self._earlier else ""
        label.value = f"{escape(file.name)} ({file.stat().st_size / 1000:,.0f} kB){earlier}"
        return ipywidgets.HBox([button, label])

"""An upload button, for a Jupyter server that does not run on the reader's own machine."""

from html import escape
from pathlib import Path, PureWindowsPath

import ipywidgets

from kit.core.errors import InputError
from kit.core.saving import PathLike, atomic_path
from kit.widgets._explorer import text_panel

_HINT = "For a file over 10 MB, drag it into {} in JupyterLab's file browser."


class Uploader(ipywidgets.VBox):
    """Save the files that the reader picks into `folder`. A file of the same name is replaced."""

    def __init__(self, folder: PathLike = "results/uploads") -> None:
        self._folder = Path(folder).expanduser()
        self._button = ipywidgets.FileUpload(multiple=True, description="Upload")
        self._button.observe(lambda _: self._receive(), "value")
        self._status = text_panel()
        self._folder.mkdir(parents=True, exist_ok=True)
        super().__init__([self._button, self._status])
        self._say([])

    @property
    def files(self) -> list[str]:
        """The paths of the files in the folder, uploaded now or earlier."""
        found = self._folder.iterdir() if self._folder.is_dir() else ()
        return sorted(str(file) for file in found if file.is_file() and file.name[0] != ".")

    def _receive(self) -> None:
        problems = []
        for upload in self._button.value:
            # The browser chose the name: keep its last part only.
            name = PureWindowsPath(upload["name"]).name.lstrip(".") or "upload"
            try:
                with atomic_path(self._folder / name) as draft:
                    draft.write_bytes(upload["content"])
            except (InputError, OSError) as error:
                problems.append(f"{name} was not saved: {error}")
        self._say(problems)

    def _say(self, problems: list[str]) -> None:
        names = ", ".join(Path(file).name for file in self.files)
        lines = [*problems, f"Files: {names or 'none yet'}.", _HINT.format(self._folder)]
        self._status.value = "<br>".join(map(escape, lines))

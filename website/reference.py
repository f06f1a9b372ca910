"""The reference pages: one for each public module, from its `__all__` and its docstrings."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import kit


def write_pages(folder: Path) -> None:
    folder.mkdir()
    for module in public_modules(kit):
        (folder / f"{module.__name__}.rst").write_text(page(module), encoding="utf-8")


def public_modules(module: ModuleType) -> Iterator[ModuleType]:
    yield module
    for name in module.__all__:
        if inspect.ismodule(member := getattr(module, name)):
            yield from public_modules(member)


def page(module: ModuleType) -> str:
    """A table of the module's functions and classes, then each one in full."""
    title = module.__name__
    members = {name: getattr(module, name) for name in module.__all__}
    inner = [member.__name__ for member in members.values() if inspect.ismodule(member)]
    functions = [name for name, x in members.items() if callable(x) and not inspect.isclass(x)]
    classes = [name for name, x in members.items() if inspect.isclass(x)]
    table = "".join(f"   {name}\n" for name in functions + classes)
    parts = [f"{title}\n{'=' * len(title)}", f".. automodule:: {title}"]
    if inner:
        parts.append(".. toctree::\n   :maxdepth: 1\n\n" + "".join(f"   {x}\n" for x in inner))
    parts.append(f".. autosummary::\n   :signatures: none\n\n{table}")
    parts += [f".. autofunction:: {name}" for name in functions]
    parts += [f".. autoclass:: {name}\n   :members:\n   :undoc-members:" for name in classes]
    return "\n\n".join(parts) + "\n"

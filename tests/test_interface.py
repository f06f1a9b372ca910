"""Released names and arguments stay. Run this module to add new ones to the list."""

import dataclasses
import inspect
from pathlib import Path

import kit

RELEASED = Path(__file__).with_name("samples") / "interface.txt"


def interface(name="kit", thing=kit):
    """Each public name with its arguments. Keyword-only ones are marked with a star."""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from interface(f"{name}.{member}", getattr(thing, member))
        return
    yield name, arguments(thing)
    if inspect.isclass(thing):
        own = {
            k for base in thing.__mro__ if base.__module__.startswith("kit.") for k in vars(base)
        }
        fields = (
            {f.name for f in dataclasses.fields(thing)}
            if dataclasses.is_dataclass(thing)
            else set()
        )
        for member in sorted(key for key in own | fields if not key.startswith("_")):
            yield f"{name}.{member}", arguments(getattr(thing, member, None))


def arguments(thing):
    if inspect.isclass(thing):
        is_built_by_users = not (hasattr(thing, "_describe") or issubclass(thing, Exception))
        thing = thing.__init__ if is_built_by_users else None
    if not inspect.isfunction(thing):
        return []
    parameters = inspect.signature(thing).parameters.values()
    named = [p for p in parameters if p.name != "self" and p.kind != p.VAR_KEYWORD]
    return [f"*{p.name}" if p.kind == p.KEYWORD_ONLY else p.name for p in named]


def broken_promises():
    current = dict(interface())
    for name, *released in map(str.split, RELEASED.read_text().splitlines()):
        positional = [word for word in released if not word.startswith("*")]
        now = current.get(name)
        if now is None or now[: len(positional)] != positional or not set(released) <= set(now):
            yield name


def test_released_names_and_arguments_are_kept():
    assert list(broken_promises()) == []


if __name__ == "__main__":
    test_released_names_and_arguments_are_kept()
    RELEASED.write_text("".join(" ".join([name, *words]) + "\n" for name, words in interface()))

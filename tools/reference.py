"""Write the reference from the `__all__` of the package and of its public modules."""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import ppsmooth
from tools.pages import front_matter


def public_modules() -> list[ModuleType]:
    names = [found.name for found in pkgutil.iter_modules(ppsmooth.__path__)]
    modules = [importlib.import_module(f"ppsmooth.{name}") for name in names if name[0] != "_"]
    return [module for module in [ppsmooth, *modules] if module.__all__]


def address(module: ModuleType, name: str = "") -> str:
    return f"/reference/{module.__name__}.qmd" + (f"#{name}" if name else "")


def links() -> dict[str, str]:
    """Map each qualified spelling of a public name, such as `pps.draw`, to its entry."""
    found = {}
    for module in public_modules():
        inner = module.__name__.removeprefix("ppsmooth")
        for name in module.__all__:
            for prefix in filter(None, [module.__name__, f"pps{inner}", inner[1:]]):
                found[f"{prefix}.{name}"] = address(module, name)
    return found


def notebook_of(module: ModuleType | None) -> str:
    """Link to the notebook that exports a module, which nbdev names in its header."""
    source = Path(module.__file__).read_text(encoding="utf-8") if module and module.__file__ else ""
    found = re.search(r"File to edit: \.\.(/nbs/\S+\.ipynb)", source)
    return f"[How it is built]({found[1]}){{.source-link}}" if found else ""


def signature(name: str, function: Any) -> str:
    """Write a call's form, one argument a line when it is long."""
    try:
        form = inspect.signature(function)
    except ValueError:  # an exception class has none
        return name
    arguments, starred = [], False
    for parameter in form.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            arguments.append("*")
        starred |= parameter.kind in (parameter.VAR_POSITIONAL, parameter.KEYWORD_ONLY)
        if parameter.name != "self":
            arguments.append(plain_types(str(parameter)))
    returns = "" if inspect.isclass(function) else plain_types(str(form.replace(parameters=[]))[2:])
    one_line = f"{name}({', '.join(arguments)}){returns}"
    if len(one_line) <= 80:
        return one_line
    return "\n".join([f"{name}(", *(f"    {argument}," for argument in arguments), f"){returns}"])


def plain_types(text: str) -> str:
    """Drop module paths and the spelled-out forms of NumPy's aliases."""
    text = re.sub(r"numpy\.ndarray\[tuple\[[^\]]*\], numpy\.dtype\[(.*?)\]\]", r"NDArray[\1]", text)
    text = re.sub(r"<(?:function|class) '?([\w.]+)[^>]*>", r"\1", text)
    return re.sub(
        r"\b(?:ppsmooth|numpy|pandas|collections|typing|pathlib|matplotlib)[\w.]*\.", "", text
    )


def own_docstring(thing: Any) -> str:
    text = inspect.getdoc(thing) or ""
    invented = dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}(")
    return "" if invented else text


def members(cls: type) -> Iterator[str]:
    """Describe the public methods and properties that the package gives a class."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("ppsmooth")]
    for name, member in {k: v for base in ours for k, v in vars(base).items()}.items():
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(member, property | functools.cached_property):
            yield f"### `{cls.__name__}.{name}`\n\n{own_docstring(member)}"
        elif inspect.isroutine(member):
            method = getattr(cls, name)
            form = f"```python\n{signature(name, method)}\n```"
            yield f"### `{cls.__name__}.{name}`\n\n{form}\n\n{own_docstring(method)}"


def entry(module: ModuleType, name: str) -> Iterator[str]:
    thing = getattr(module, name)
    yield f"## {name} {{#{name}}}"
    if inspect.ismodule(thing):
        yield f"{own_docstring(thing)} See [`{thing.__name__}`]({address(thing)})."
    elif inspect.isclass(thing) or inspect.isroutine(thing):
        yield f"```python\n{signature(name, thing)}\n```"
        yield own_docstring(thing)
        yield notebook_of(inspect.getmodule(thing))
        if inspect.isclass(thing):
            yield from members(thing)
    else:
        yield f"```python\n{name} = {plain_types(repr(thing))}\n```"
        yield notebook_of(module)


def write(folder: Path) -> None:
    """Write one page for each public module, the package's own first."""
    folder.mkdir()
    for order, module in enumerate(public_modules(), start=1):
        description = own_docstring(module).partition("\n")[0]
        parts = [
            front_matter({"title": module.__name__, "description": description, "order": order})
        ]
        for name in module.__all__:
            parts += filter(None, entry(module, name))
        (folder / f"{module.__name__}.qmd").write_text("\n\n".join(parts) + "\n", encoding="utf-8")

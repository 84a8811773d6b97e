"""Prints api.md, from the docstrings: ./run python docs/write_api.py > docs/api.md"""

import inspect
import re
import textwrap
from typing import Any

from gnuradio import gr
from gnuradio import sparse_isac as si

HEAD = """\
# API reference

These are the names of `from gnuradio import sparse_isac as si`. The [glossary](glossary.md)
explains the terms. Each block also has a name in GNU Radio's style, as `si.refined_estimator`.
`docs/write_api.py` builds this page from the docstrings, which `help()` shows too.
"""
_PARAMETER = re.compile(r"([a-z_0-9]+(?:, [a-z_0-9]+)*): (.*)")
_PACKAGE = si.__name__


def signature(name: str, function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def described(thing: Any) -> str:
    """Its docstring, with each `name: text` line as an item of a list."""
    lines = []
    for line in inspect.cleandoc(thing.__doc__ or "").splitlines():
        if entry := _PARAMETER.fullmatch(line):
            line = f"- `{entry[1].replace(', ', '`, `')}`: {entry[2]}"
        lines.append(re.sub("^    ", "  ", line))
    return "\n".join(lines)


def members(kind: type) -> str:
    """What a class documents itself, and the setters of a block."""
    text = ""
    namesakes = [base for base in reversed(kind.__mro__) if base.__name__ == kind.__name__]
    for name, member in (entry for base in namesakes for entry in vars(base).items()):
        if not name.startswith(("_", "set_")) and member.__doc__ and _is_documented(member):
            called = name if _is_value(member) else signature(name, getattr(kind, name))
            text += f"\n**`{called}`**: {described(member)}\n"
    setters = sorted(
        {
            name
            for base in kind.__mro__
            if base.__module__.startswith(_PACKAGE)
            for name in vars(base)
            if name.startswith("set_")
        }
    )
    listed = ", ".join(f"`{name}`" for name in setters)
    return text + f"\n{textwrap.fill(f'Setters: {listed}.', 100)}\n" * bool(setters)


def _is_value(member: Any) -> bool:
    return isinstance(member, property) or type(member).__name__ == "cached_property"


def _is_documented(member: Any) -> bool:
    is_hook = getattr(member, "__name__", "") in ("process", "reset", "resume", "finish", "needs")
    return not is_hook and (
        _is_value(member)
        or inspect.isfunction(member)
        or isinstance(member, classmethod | staticmethod)
    )


def section_of(thing: Any) -> str:
    if not inspect.isclass(thing):
        return "Functions"
    return "Blocks" if issubclass(thing, gr.basic_block | gr.hier_block2) else "Values"


def page() -> str:
    text = HEAD
    for section in ("Functions", "Values", "Blocks"):
        text += f"\n## {section}\n"
        for name in si.__all__:
            if section_of(thing := getattr(si, name)) == section:
                is_class = inspect.isclass(thing)
                call = signature(name, thing.__init__ if is_class else thing)
                call = textwrap.fill(call, 96, subsequent_indent="    ", break_on_hyphens=False)
                text += f"\n### {name}\n\n```\n{call}\n```\n\n{described(thing)}\n"
                text += members(thing) if is_class else ""
    return text


if __name__ == "__main__":
    print(page(), end="")

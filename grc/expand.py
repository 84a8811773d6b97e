"""Writes GRC's block definitions from the short ones here, which say each thing once.

Usage: expand.py FOLDER

A file in `blocks/` is a GRC definition without its boilerplate. `call` is the function that makes
the block, and gets each parameter by its id. An entry of `parameters` may be the name of a group in
`groups.yml`, which brings its own asserts, ports and documentation; or the id of an earlier
parameter, with the fields that differ. A parameter may also have:

    live    true for a callback to set_<id>, or the callback itself. Any other is fixed.
    code    the Python for its value, where that is not the value itself.
"""

import sys
from pathlib import Path
from typing import Any

import yaml

HERE = Path(__file__).parent
GROUPS = yaml.safe_load((HERE / "groups.yml").read_text())
_LISTS = ("asserts", "inputs", "outputs")
_YES_OR_NO = {"options": ["True", "False"], "option_labels": ["Yes", "No"]}
_IMPORTS = "from gnuradio import sparse_isac\nfrom gnuradio.sparse_isac import from_grc"


def _gather(part: dict[str, Any], block: dict[str, Any]) -> None:
    block["documentation"] += [part["documentation"]] if "documentation" in part else []
    for entry in part.get("parameters", ()):
        if isinstance(entry, str):
            _gather(GROUPS[entry], block)
        else:
            usual = _YES_OR_NO if entry.get("dtype") == "bool" else {}
            block["parameters"][entry["id"]] = block["parameters"].get(entry["id"], usual) | entry
    for key in _LISTS:
        block[key] += part.get(key, ())


def _value(parameter: dict[str, Any]) -> str:
    plain = "${" + parameter["id"] + "}"
    return parameter.get("code") or (f"'{plain}'" if parameter["dtype"] == "enum" else plain)


def _callback(parameter: dict[str, Any]) -> str:
    name, live = parameter["id"], parameter.get("live")
    if not live:
        return f"from_grc.fixed(self.name(), '${{id}}', '{name}', {_value(parameter)})"
    setter = f"set_{name}({_value(parameter)})" if live is True else live
    return f"from_grc.live(lambda: self.${{id}}.{setter})"


def expanded(path: Path) -> dict[str, Any]:
    short = yaml.safe_load(path.read_text())
    block: dict[str, Any] = {"parameters": {}, "documentation": []} | {key: [] for key in _LISTS}
    _gather(short, block)
    parameters = list(block["parameters"].values())
    passed = [p for p in parameters if p["dtype"] != "gui_hint"]
    # A slider cannot reach an enum, and the waveform speaks for itself.
    movable = [p for p in passed if p["dtype"] != "enum" and p["id"] != "waveform"]
    templates = {"imports": _IMPORTS, "callbacks": list(dict.fromkeys(map(_callback, movable)))}
    call = "".join([f"{short['call']}(", *(f"\n    {p['id']}={_value(p)}," for p in passed), ")"])
    if short.get("variable"):
        block["value"] = (
            f"${{ {short['call']}({', '.join(p['id'] + '=' + p['id'] for p in passed)}) }}"
        )
        templates["var_make"] = "self.${id} = ${id} = " + call
        block["documentation"].append("Every parameter is fixed while the flowgraph runs.")
    else:
        templates["make"] = call + short.get("then", "")
        for parameter in (p for p in movable if not p.get("live")):
            parameter["label"] += " *"
        block["documentation"].append(
            "A parameter with a *, or with a closed list of choices, is fixed while the flowgraph\n"
            "runs. Any other can follow a slider."
        )
    return block | {
        "id": f"sparse_isac_{path.stem}",
        "label": short["label"],
        "category": "[Sparse ISAC]" + short.get("category", ""),
        "flags": ["python", *short.get("flags", ())],
        "parameters": [{k: p[k] for k in p if k not in ("live", "code")} for p in parameters],
        "templates": templates,
        "documentation": "\n\n".join(block["documentation"]),
        "file_format": 1,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for definition in map(expanded, sorted((HERE / "blocks").glob("*.yml"))):
        (folder / f"{definition['id']}.block.yml").write_text(yaml.safe_dump(definition))

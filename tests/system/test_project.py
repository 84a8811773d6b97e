"""The installs, the manual's examples, and the shape of the tree."""

import ast
import graphlib
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from rigs import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = ROOT / "python/sparse_isac"
PACKAGINGS = "debian/changelog", "packaging/conda/recipe.yaml"
CORE = {"model", "kernels", "estimators", "emulation", "ofdm", "receiver", "tracking"}
MAY_IMPORT = {
    "model": set(),
    "kernels": {"model"},
    "estimators": {"model", "kernels"},
    "ofdm": {"model", "kernels"},
    "receiver": {"model", "kernels", "estimators", "ofdm"},
    "tracking": {"model", "kernels"},
    "emulation": {"model", "kernels", "ofdm"},
    "files": CORE,
    "blocks": {*CORE, "files", "gnuradio"},
    "flowgraphs": {*CORE, "blocks", "files", "gnuradio"},
    "plots": {*CORE, "files"},
    "studies": {*CORE, "files", "plots"},
}


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_a_wheel_a_git_url_a_prefix_and_no_gnuradio():
    done = subprocess.run(
        [ROOT / "tests/install/run", ".", "pip", "prefix", "plain"], capture_output=True, text=True
    )
    assert re.findall(r"(\w+): ok", done.stdout) == [
        "wheel",
        "git",
        "prefix",
        "consumer",
        "plain",
    ], done.stdout + done.stderr


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page):
    """`sh` blocks are run. `console` blocks are not: they need a radio, a window or minutes."""
    Path("examples").symlink_to(ROOT / "examples")
    for scene in fenced(page, "toml"):
        Path("scene.toml").write_text(scene)
        cli("simulate", "scene.toml", "--json")
    if code := fenced(page, "python"):
        subprocess.run([sys.executable, "-c", "\n".join(code)], check=True, timeout=100)
    for line in "".join(fenced(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "./run"
        if arguments[0] == "python":
            subprocess.run([sys.executable, *arguments[1:]], check=True, timeout=100)
        elif arguments[0] != "test":
            cli(*arguments)
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_headless_example():
    output = subprocess.check_output([sys.executable, ROOT / "examples/headless.py"], text=True)
    assert [round(float(r)) for r in re.findall(r": ([\d.]+) m,", output)] == [30, 45] * 3


def test_the_link_example_sends_a_file_bit_exact():
    Path("sent").write_bytes(np.random.default_rng(1).bytes(200_001) + bytes(100_000))
    done = subprocess.run(
        [sys.executable, ROOT / "examples/file_link.py", "sent", "copy"],
        capture_output=True,
        text=True,
    )
    assert Path("copy").read_bytes() == Path("sent").read_bytes() and not done.stderr
    assert all(words in done.stdout for words in ("20%", "80%", "Target at 25.0", "+8.00 m/s"))


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_downward(layer):
    imported = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                names = [node.module] if node.module else [each.name for each in node.names]
                imported |= {name.split(".")[0] for name in names}
            elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                names = [getattr(node, "module", each.name) for each in node.names]
                imported |= {"gnuradio" for name in names if re.match(r"gnuradio|pmt", name)}
    assert imported - {"__version__"} <= MAY_IMPORT[layer]


def test_no_modules_import_each_other_in_a_circle():
    def imports(path):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level:
                place = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for each in node.names:
                    choices = place / f"{each.name}.py", place.with_suffix(".py")
                    yield next(filter(Path.exists, choices), place / "__init__.py")

    graph = {path: set(imports(path)) for path in PACKAGE.rglob("*.py")}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph) > 200


def test_the_api_reference_is_up_to_date():
    built = subprocess.check_output([sys.executable, ROOT / "docs/write_api.py"], text=True)
    assert built == (ROOT / "docs/api.md").read_text()


@pytest.mark.parametrize("name", si.__all__)
def test_a_public_docstring_explains_each_parameter(name):
    thing = getattr(si, name)
    entries = re.findall(r"(?m)^\s*((?:\w+, )*\w+): ", thing.__doc__)
    explained = set(", ".join(entries).split(", "))
    parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    assert {name for name in parameters if name[0] != "_"} - {"self"} <= explained


def test_the_scene_in_the_help_of_simulate_runs():
    lines = cli("simulate", "--help").stdout.partition("default waveform:")[2].splitlines()
    Path("scene.toml").write_text("\n".join(line for line in lines if line.startswith("  ")))
    assert "1 found" in cli("simulate", "scene.toml").stdout


def test_one_version_everywhere():
    for name in ("CMakeLists.txt", "pyproject.toml", "CITATION.cff", *PACKAGINGS):
        assert si.__version__ in (ROOT / name).read_text()

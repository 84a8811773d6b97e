"""sparse-isac doctor. It uses only the standard library, and tries each import in a child."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..missing import GET_GNURADIO
from .grc import PACKAGE, grc_paths

# What each is for, its packages in Debian and Ubuntu if they have it, and its names for pip.
_OPTIONAL = {
    "scipy": ("radios, replay and studies", "python3-scipy", "scipy"),
    "matplotlib": ("pictures", "python3-matplotlib", "matplotlib"),
    "pyqtgraph": ("the radar display", "python3-pyqtgraph python3-pyqt5", "pyqtgraph PyQt5"),
    "h5py": ("HDF5 and MATLAB v7.3 files", "python3-h5py", "h5py"),
    "tqdm": ("sweeps", "python3-tqdm", "tqdm"),
    "sigmf": ("recording", "", "sigmf"),
    "csiread": ("Wi-Fi cards' captures", "", "csiread CSIKit"),
    "skrf": ("Touchstone files", "", "scikit-rf"),
}
_GRC_FOLDERS = """
from gnuradio import gr
for key in ("local_blocks_path", "global_blocks_path"):
    print(gr.prefs().get_string("grc", key, ""), end=":")
# Later releases of 3.10 have these in place of the second key.
for prefix in {gr.prefix(), gr.prefix().replace("/usr", "/usr/local")}:
    print(prefix + "/share/gnuradio/grc/blocks", end=":")
"""


class Finding(NamedTuple):
    """`level` is ok, note (a feature is missing) or FAULT."""

    level: str
    text: str
    fix: str = ""


def _try(python: str, code: str, path: str | None = None) -> tuple[bool, str]:
    environment = os.environ | (
        {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), path]))}
        if path
        else {}
    )
    try:
        done = subprocess.run(
            [python, "-c", code],
            capture_output=True,
            text=True,
            timeout=60,
            env=environment,
            cwd="/",
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    return not done.returncode, (done.stderr if done.returncode else done.stdout).strip()


def _python_of_grc() -> str:
    program = shutil.which("gnuradio-companion")
    first = Path(program).read_bytes().split(b"\n")[0].decode(errors="replace") if program else ""
    return (
        shutil.which(first[2:].split()[-1]) if first.startswith("#!") else None
    ) or "/usr/bin/python3"


def _is_managed() -> bool:
    """Whether pip refuses to install for this Python, as it does for Debian's own."""
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    return sys.prefix == sys.base_prefix and marker.exists()


def _sees_debians_packages() -> bool:
    return "/usr/lib/python3/dist-packages" in sys.path


def _numpy_fix(python: str) -> str:
    # Removing a NumPy that pip put there breaks nothing, whatever the flag says.
    flag = " --break-system-packages" * _is_managed()
    return f"{python} -m pip uninstall{flag} numpy   (the distribution's then shows through)"


def _pip_fix(python: str, package: str) -> str:
    """NumPy is pinned, since pip would otherwise fetch one that GNU Radio cannot load."""
    has_numpy, numpy = _try(python, "import numpy; print(numpy.__version__)")
    wanted = package + f" numpy=={numpy}" * has_numpy
    if not _is_managed():
        return f"{python} -m pip install {wanted}"
    return (
        f"{python} -m venv --system-site-packages ~/radar && ~/radar/bin/pip install {wanted}   "
        f"(then run the commands as: ~/radar/bin/python {sys.argv[0]})"
    )


def _optional(python: str, module: str) -> Finding:
    purpose, debian, package = _OPTIONAL[module]
    works, output = _try(python, f"import {module}; print({module}.__version__)")
    if works:
        return Finding("ok", f"{module} {output.splitlines()[-1]}")
    if f"No module named '{module}'" in output:
        if debian and _sees_debians_packages():
            fix = f"sudo apt install {debian}"
        elif debian and Path(sys.prefix, "conda-meta").is_dir():
            fix = f"conda install -c conda-forge {module}"
        else:
            fix = _pip_fix(python, package)
        return Finding("note", f"{module} is missing, for {purpose}", fix)
    if _blames_numpy(output):
        return Finding(
            "note", f"{module} is installed, but cannot load this NumPy", _numpy_fix(python)
        )
    return Finding("note", f"{module} is installed, but fails: {output.splitlines()[-1:]}")


def _blames_numpy(output: str) -> bool:
    return "numpy" in output.lower() or "_ARRAY_API" in output


def _gnuradio(python: str, theirs: str) -> Finding:
    works, output = _try(python, "from gnuradio import gr; print(gr.version())")
    if works:
        supported = output.lstrip("v").startswith("3.10")
        return Finding(
            "ok" if supported else "FAULT",
            f"GNU Radio {output}",
            "" if supported else "install GNU Radio 3.10",
        )
    has_numpy, numpy = _try(
        python, "import numpy; print(numpy.__version__, 'from', numpy.__path__[0])"
    )
    if has_numpy and _blames_numpy(output):
        return Finding(
            "FAULT",
            f"GNU Radio cannot load NumPy {numpy}",
            _numpy_fix(python),
        )
    if _try(theirs, "from gnuradio import gr")[0]:
        return Finding(
            "FAULT",
            f"this is the wrong Python: {python} cannot import GNU Radio, and {theirs} can",
            f"{theirs} -m venv --system-site-packages VENV, and install this module into it",
        )
    return Finding(
        "FAULT",
        "GNU Radio is missing, so only estimate, crlb, design, sweep and paper work"
        if "cannot import name 'gr'" in output or "No module named 'gnuradio'" in output
        else f"GNU Radio does not import: {output.splitlines()[-1:]}",
        GET_GNURADIO,
    )


def _driver(python: str, module: str, purpose: str) -> Finding:
    """Importing a driver looks for no device."""
    works, output = _try(python, f"from gnuradio import {module}")
    if works:
        return Finding("ok", f"gr-{module}, for {purpose}")
    return Finding(
        "note", f"gr-{module} does not import, for {purpose}: {output.splitlines()[-1:]}"
    )


def _grc(theirs: str) -> Finding:
    known = _try(theirs, _GRC_FOLDERS)
    folders = [
        os.environ.get("GRC_BLOCKS_PATH", ""),
        "~/.grc_gnuradio:~/.local/state/gnuradio",
        known[1] if known[0] else "",
    ]
    paths = [Path(folder).expanduser() for folder in ":".join(folders).split(":") if folder]
    sees_blocks = any((path / "sparse_isac_waveform.block.yml").exists() for path in paths)
    if sees_blocks and _try(theirs, "from gnuradio.sparse_isac import Waveform")[0]:
        return Finding("ok", "GRC finds the blocks")
    exports = " ".join(
        f"{name}={shlex.quote(path)}${{{name}:+:${name}}}" for name, path in grc_paths().items()
    )
    text = (
        "GRC's Python cannot import the module" if sees_blocks else "the blocks are off GRC's path"
    )
    return Finding(
        "note", f"{text}, unless it is started with `sparse-isac grc`", f"export {exports}"
    )


def _findings() -> Iterator[Finding]:
    python, theirs, here = sys.executable, _python_of_grc(), str(PACKAGE.parents[1])
    yield Finding(
        "ok",
        f"gr-sparse_isac {__version__} in {PACKAGE}, on Python {sys.version.split()[0]} ({python})",
    )
    yield _gnuradio(python, theirs)
    works, output = _try(
        python, "import gnuradio.sparse_isac.kernels._native, numpy; print(numpy.__version__)", here
    )
    if works:
        yield Finding("ok", f"C++ kernels, with NumPy {output}")
    else:
        yield Finding(
            "FAULT",
            f"the C++ kernels do not load: {output.splitlines()[-1:]}",
            _numpy_fix(python)
            if _blames_numpy(output)
            else "build and install again, with this Python",
        )
    for module in _OPTIONAL:
        yield _optional(python, module)
    yield _driver(python, "uhd", "USRPs")
    yield _driver(python, "soapy", "other radios")
    yield _grc(theirs)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It opens no radio. The exit status is 1 if there is a fault."


def run(args: argparse.Namespace) -> int:
    faults = 0
    for level, text, fix in _findings():
        print(f"{level:<6}{text}" + (f"\n      fix: {fix}" if fix else ""))
        faults += level == "FAULT"
    return int(faults > 0)

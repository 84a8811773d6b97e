"""How to get a package that an import did not find. Only the standard library is used here."""

from importlib.util import find_spec

GET_GNURADIO = (
    "Install it with `sudo apt install gnuradio` or `conda install -c conda-forge gnuradio`, and "
    "then install this module with that GNU Radio's Python"
)


def explained(error: ImportError, user: str) -> ImportError:
    """The error itself, unless it arose because GNU Radio is not there. `user` needed it."""
    if error.name not in ("pmt", "gnuradio") or find_spec("gnuradio.gr"):
        return error
    return ImportError(
        f"{user} needs GNU Radio 3.10, which this Python does not have. {GET_GNURADIO}. "
        "estimate, crlb, design, sweep and paper work without it",
        name=error.name,
    )

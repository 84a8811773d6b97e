"""Where the page is served, and under which names a browser may ask for it."""

import ipaddress
import re
import socket
from typing import NamedTuple

from ...model.checks import shown

LOOPBACK = "127.0.0.1"
_HOST = r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))"
_LOOPBACK_NAMES = {"localhost", LOOPBACK, "::1"}


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: object, name: str) -> "Address":
        found = re.fullmatch(rf"(?:{_HOST}:)?(\d{{1,5}})", str(text).strip().lower(), re.ASCII)
        if not found or int(found[3]) > 65535:
            raise ValueError(
                f"{name} is {shown(text)}; it must be a port up to 65535, or an address and a "
                "port, as in 8080, 0.0.0.0:8080 or [::1]:8080"
            )
        return cls(found[1] or found[2] or LOOPBACK, int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def is_called(self, host_header: str, reached_at: str) -> bool:
        """Whether a request is meant for us, and not for a foreign site whose name has been pointed
        here. Any port will do, since an SSH tunnel has its own."""
        if not (found := re.fullmatch(rf"{_HOST}(?::\d+)?", host_header.lower(), re.ASCII)):
            return False
        reached_at = reached_at.removeprefix("::ffff:")
        names = {self.host, reached_at}
        if ipaddress.ip_address(reached_at).is_loopback:
            names |= _LOOPBACK_NAMES
        if self.host not in _LOOPBACK_NAMES:
            machine = socket.gethostname().lower()
            names |= {machine, f"{machine}.local"}
        return (found[1] or found[2]) in names

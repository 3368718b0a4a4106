"""A real nginx on loopback, with the block that docs/operations.md gives."""

import re
import shutil
import signal
import socket
from contextlib import suppress

import pytest

from tests.support.reference import ROOT
from tests.support.servers import IS_ROOT, Server

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


class Nginx(Server):
    """`root` goes in front of each location, as the docs say. With `strips`, perr gets its paths without it."""

    def __init__(self, service, root="", strips=False):
        if NGINX is None:
            pytest.skip("needs nginx")
        super().__init__("/tmp" if IS_ROOT else None)
        self.folder.chmod(0o755)
        self.origin = f"http://127.0.0.1:{self.port}"
        self.url = self.origin + root
        (block,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "operations.md").read_text(), re.DOTALL)
        block = block.replace("http://127.0.0.1:8000", service.url + "/" * strips)
        block = block.replace("location /", f"location {root}/")
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            "daemon off; pid nginx.pid; error_log stderr; events {}\n"
            f"http {{ access_log off; {folders} server {{ listen 127.0.0.1:{self.port}; root nothing;\n{block} }} }}"
        )

    def start(self):
        self._launch([NGINX, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])

    def stop(self):
        self._end(signal.SIGTERM)

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=5):
            return True
        return False

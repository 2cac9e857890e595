"""``workbench lab`` on loopback, with none of the user's Jupyter settings. The wheel check uses it too."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

WORKBENCH = Path(sys.executable).with_name("workbench")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Lab:
    port: int
    token: str

    def url(self, path):
        return f"http://127.0.0.1:{self.port}/{path}?token={self.token}"

    def get(self, path):
        with _DIRECT.open(self.url(path), timeout=30) as response:
            return json.load(response)


@contextmanager
def running_lab(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        lab = Lab(probe.getsockname()[1], secrets.token_hex())
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={lab.port}", "--port-retries=0"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--ServerApp.jpserver_extensions=workbench.notebook.live=True",
    ]
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"JUPYTER_TOKEN": lab.token}
        environment |= {name: f"{home}/{name}" for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")}
        news = Path(home, "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/apputils-extension")
        news.mkdir(parents=True)
        (news / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
        log = Path(home, "log")
        with log.open("w") as sink:
            command = [WORKBENCH, "lab", *options, *arguments]
            server = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)
        try:
            deadline = time.monotonic() + 120
            while "is running at" not in log.read_text():
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield lab
        finally:
            server.terminate()
            server.wait(60)

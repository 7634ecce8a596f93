"""Run offline in a folder that has its own envs/ and controllers/ packages."""

import sys
from importlib import import_module


def forbid_network(event: str, arguments: object) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError(f"drsim used the network: {arguments}")


sys.addaudithook(forbid_network)
sys.path.insert(0, "")
drsim = import_module("drsim")
assert "site-packages" in str(drsim.__file__)
assert drsim.run(drsim.load_scenario(duration="1h"), sys.argv[1]).summary["complete"]
assert import_module("envs").OWNER == import_module("controllers").OWNER == "user"

import socket
import subprocess
import sys
import time

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

SERVER = """
import sys
from optuna import storages
storages.run_grpc_proxy_server(storages.InMemoryStorage(), host="127.0.0.1", port=int(sys.argv[1]))
"""


@pytest.fixture(scope="session")
def grpc_port():
    pytest.importorskip("grpc")
    if not hasattr(optuna.storages, "GrpcStorageProxy"):
        pytest.skip("new in Optuna 4.2")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([sys.executable, "-c", SERVER, str(port)], stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield port
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="session", params=["memory", "sqlite", "journal", "grpc"])
def new_storage(request, tmp_path_factory):
    """A function, so that Hypothesis gets a fresh storage for each example."""
    if request.param == "grpc":
        port = request.getfixturevalue("grpc_port")
        return lambda: optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=port)
    if request.param == "sqlite":
        return lambda: optuna.storages.RDBStorage("sqlite:///:memory:")
    if request.param == "journal":
        folder = tmp_path_factory.mktemp
        return lambda: JournalStorage(JournalFileBackend(str(folder("journal") / "log")))
    return optuna.storages.InMemoryStorage

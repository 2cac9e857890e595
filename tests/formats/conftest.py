from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def files():
    """Small files written for these tests. Most hold the same network of four nodes."""
    return Path(__file__).parent / "files"


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def noted():
    return lambda network, text: any(text in note for note in network.notes)

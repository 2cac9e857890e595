from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """Reference instances and third-party files, which sit beside the checkout because of their licences."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "instances").is_dir():
        pytest.skip("the reference instances and third-party files are not beside this checkout")
    return folder

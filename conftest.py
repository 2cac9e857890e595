"""The examples in docstrings run as tests, each in a folder of its own."""

import pytest


@pytest.fixture(autouse=True)
def _examples_leave_nothing_behind(request, monkeypatch):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    yield
    from matplotlib import pyplot

    pyplot.close("all")

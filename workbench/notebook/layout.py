"""Where ``workbench reproduce`` puts a notebook's outputs, and the record that it keeps of each run.

index.html             links to all of the below
NAME.ipynb, NAME.html  the executed notebook and its web page
NAME.json              the record of the run
figures/NAME/          what the notebook passed to ``show``
files/NAME/            what it passed to ``keep``
"""

import json
from pathlib import Path
from typing import Any
from urllib.parse import quote

INDEX = "index.html"
FIGURES = "figures"
FILES = "files"
# Environment variables that tell a notebook's kernel its two folders.
FIGURES_VARIABLE = "WORKBENCH_FIGURES"
FILES_VARIABLE = "WORKBENCH_FILES"

# The shipped notebooks by their numbers, in the order of reading. Their names never change, so that order is kept here.
GROUPS = {
    "Start here": ("01", "13"),
    "The paper": ("02", "03", "04", "05", "06", "11"),
    "Applications": ("07", "09", "12", "08", "10"),
}

RunRecord = dict[str, Any]


def files_link(notebook: str, name: str) -> str:
    """The address of a kept file, from a page in the output folder."""
    return quote(f"{FILES}/{notebook}/{name}")


def read_record(path: Path) -> RunRecord | None:
    """The record of an earlier run, or None if the file is anything else."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if isinstance(record, dict) and {"title", "parameters", "figures"} <= record.keys():
        return record
    return None

"""Builds the manual as a site that works offline:  sphinx-build -W docs site"""

import subprocess
import sys
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import Directive

project = "Reliability workbench"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with their shapes and units
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True, "inherited-members": "dict, tuple, BaseException, ValueError"}
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # a shape such as (links, 2) is no reference to something called links
napoleon_use_rtype = False


class CommandHelp(Directive):
    """What ``workbench COMMAND --help`` prints."""

    required_arguments = 1

    def run(self):
        command = [sys.executable, "-m", "workbench", self.arguments[0], "--help"]
        root = Path(__file__).parents[1]
        text = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
        return [nodes.literal_block(text, text, language="text")]


def setup(app):
    app.add_directive("command-help", CommandHelp)

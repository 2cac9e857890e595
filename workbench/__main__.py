"""``python -m workbench``, which is the same as the ``workbench`` command."""

import sys

from workbench.cli import main

sys.exit(main())

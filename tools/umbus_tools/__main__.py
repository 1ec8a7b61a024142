"""`python -m umbus_tools` is the `umbus` command."""

import sys

from umbus_tools.cli import main

sys.exit(main())

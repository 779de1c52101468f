"""`python -m dolfinx_klshell` is `klshell`."""

import sys

from dolfinx_klshell.cli import main

sys.exit(main())

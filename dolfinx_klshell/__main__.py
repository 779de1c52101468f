"""The start of `klshell` and of `python -m dolfinx_klshell`, which answers --help without DOLFINx."""

import sys

from dolfinx_klshell import _stack
from dolfinx_klshell.io.arguments import help_text


def main() -> int:
    if (text := help_text(sys.argv[1:])) and not _stack.may_be_parallel():
        sys.stdout.write(f"{text}\n")  # in one piece, which a pipe takes even if its reader stops early
        return 0
    from dolfinx_klshell import _process

    _process.before_imports()
    from dolfinx_klshell import cli

    return cli.main()


if __name__ == "__main__":
    sys.exit(main())

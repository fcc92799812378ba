"""`python -m h2fcr`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the working folder first, where a user's controller.py would hide our package.
    if sys.path and Path(sys.path[0]) == Path.cwd() != Path(__file__).parent.parent:
        del sys.path[0]

    from h2fcr.cli.app import main

    main()

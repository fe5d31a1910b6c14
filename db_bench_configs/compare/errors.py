"""How the commands fail."""

import sys
from collections.abc import Callable
from typing import NoReturn


class CompareError(Exception):
    """A failure whose message tells the user the cause."""


def run_command(name: str, main: Callable[[], None]) -> NoReturn:
    """Runs main, and turns the failures that are not bugs into a message."""
    try:
        main()
    except (CompareError, OSError) as error:
        sys.exit(f"{name}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(0)

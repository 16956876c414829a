"""`python -m streamnet`, and the installed command."""

import atexit
import gc


def main() -> None:
    """Run the command line. Most objects live to its end, so they are seldom searched."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from streamnet.cli.main import main as run

    run()


if __name__ == "__main__":
    main()

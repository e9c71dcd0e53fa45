"""The `neqstack` command, and `python -m neqstack`, as a process of its own."""

from neqstack.cli.process import own_process


def run() -> None:
    """Run the command line."""
    with own_process():
        from neqstack.cli.main import main  # here, as Ctrl-C may come during the imports

        main()


if __name__ == "__main__":
    run()

"""`python -m ibc_cli` is the `ibc` command."""

from ibc_cli.main import main

if __name__ == "__main__":
    main()

"""`python -m onebit` is the `onebit` command."""

from onebit.cli.main import main

if __name__ == "__main__":
    main()

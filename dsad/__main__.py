"""`python -m dsad`, the same as the `dsad` command."""

from dsad.cli import main

if __name__ == "__main__":
    main()

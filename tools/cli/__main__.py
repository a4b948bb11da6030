"""`python -m axisloop.tools.cli`, as systemd units start it."""

from axisloop.tools.cli import main

if __name__ == "__main__":
    main()

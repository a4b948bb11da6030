"""The released name of the fleet benchmark."""

from axisloop.tools.bench.fleet import main

if __name__ == "__main__":
    main()

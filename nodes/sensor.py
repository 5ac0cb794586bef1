"""`python -m nodes.sensor`. The node itself is in `nodes.roles.sensor`."""

from nodes.runtime.main import main

if __name__ == "__main__":
    main("sensor")

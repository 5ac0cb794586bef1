"""`python -m nodes.actuator`. The node itself is in `nodes.roles.actuator`."""

from nodes.runtime.main import main

if __name__ == "__main__":
    main("actuator")

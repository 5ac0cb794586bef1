"""`python -m nodes.plant`. The node itself is in `nodes.roles.plant`."""

from nodes.runtime.main import main

if __name__ == "__main__":
    main("plant")

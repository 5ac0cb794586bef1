"""`python -m nodes.attacker`. The node itself is in `nodes.roles.attacker`."""

from nodes.runtime.main import main

if __name__ == "__main__":
    main("attacker")

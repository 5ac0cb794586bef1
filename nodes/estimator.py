"""`python -m nodes.estimator`. The node itself is in `nodes.roles.estimator`."""

from nodes.runtime.main import main

if __name__ == "__main__":
    main("estimator")

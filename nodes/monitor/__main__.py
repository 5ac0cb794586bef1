"""`python -m nodes.monitor`."""

from nodes.monitor.main import main

if __name__ == "__main__":
    main()

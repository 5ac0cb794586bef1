"""The numerical core: filter and controller design, unstable modes, margins and codes."""

"""Co-simulation FMUs as plants. Each runs in a process of its own, since it is native code."""

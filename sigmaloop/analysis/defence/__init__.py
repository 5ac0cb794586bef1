"""The one defence that holds, how far it can be loosened, and what lighter codes would do."""

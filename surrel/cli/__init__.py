"""Commands, progress and exit codes."""

__all__: list[str] = []

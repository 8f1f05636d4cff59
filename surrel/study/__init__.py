"""Files in: study files and the shipped examples."""

__all__: list[str] = []

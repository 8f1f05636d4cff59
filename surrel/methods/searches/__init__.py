"""Methods that first search for the likeliest failure points, and then estimate Pf around them."""

__all__: list[str] = []

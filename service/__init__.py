"""Everything the product knows, free of the web framework and the queue."""

__version__ = "0.1.0"

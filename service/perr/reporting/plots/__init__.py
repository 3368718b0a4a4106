"""The figures. Each is a function from the masked view of a result to a matplotlib Figure."""

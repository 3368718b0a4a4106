"""Event-dependent treatment (EDT): finding it, and correcting for it."""

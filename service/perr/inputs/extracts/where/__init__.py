"""An extract's `where`: its tests, the rows that pass them, and what to say when none does."""

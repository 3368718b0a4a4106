"""One reader for each kind of file. Each hands batches of cells to a TableBuilder."""

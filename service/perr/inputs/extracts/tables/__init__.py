"""Where an extract finds its tables: a folder, a zip, tables given by name, or a database."""

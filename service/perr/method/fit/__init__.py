"""The Cox and Andersen-Gill fit, with robust errors."""

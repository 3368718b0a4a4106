"""Tables of other shapes, brought to one row for each patient and one for each event."""

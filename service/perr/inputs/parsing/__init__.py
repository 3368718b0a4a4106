"""From cells as people write them to dates, numbers, ids and headers."""

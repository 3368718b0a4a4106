"""Whatever becomes a Cohort: JSON, files in any format and shape, and extracts from raw tables."""

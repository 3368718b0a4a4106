"""Tables and queries. The database is the only truth about cohorts, jobs and results."""

"""The paper's data generator, and studies of the analysis on its cohorts."""

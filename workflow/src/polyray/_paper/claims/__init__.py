"""The statements of the paper's section 5, checked against a run's files."""

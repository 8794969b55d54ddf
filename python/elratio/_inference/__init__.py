"""`Fit`, the questions that it answers, their calibrations and their results."""

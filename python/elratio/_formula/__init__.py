"""From a formula and a data frame to named columns."""

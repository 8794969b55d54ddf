"""Any container's columns, checked and converted once."""

"""One coordinate description as plain values: its defaults, validity and use."""

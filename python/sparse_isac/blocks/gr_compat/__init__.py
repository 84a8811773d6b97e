"""The workarounds for GNU Radio, one in each file, with its reason."""

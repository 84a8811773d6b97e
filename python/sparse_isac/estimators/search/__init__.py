"""The search and the fit that the methods share."""

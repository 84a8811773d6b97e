"""Channels and a radio to test against, as plain classes with no scheduler."""

"""Readers and writers. Every format that this module writes carries a version."""

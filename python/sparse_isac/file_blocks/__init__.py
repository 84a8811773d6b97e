"""Blocks that read or write files, and so stand above both `blocks` and `files`."""

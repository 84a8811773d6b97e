"""GNU Radio blocks: thin Python classes around the core."""

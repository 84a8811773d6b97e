"""Acquisition: from samples with no known timing, to a clock on the reference path."""

"""Between samples and the grid: framing, alignment, calibration and the payload's equaliser."""

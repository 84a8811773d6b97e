"""The radar in a web page."""

"""What the Qt window and the web page both show, without either."""

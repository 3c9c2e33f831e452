"""Results as files to look at: an HTML report or a PNG image."""

"""The Offbeat service. Its commands and routes are public; its Python names are not."""

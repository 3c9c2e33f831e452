"""Left matrix profile, DAMP and MADRID."""

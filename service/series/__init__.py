"""Admit points, score them and commit the result. Nothing here knows HTTP."""

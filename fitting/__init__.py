"""Fits the ensemble's weights. Run it with scripts/fit."""

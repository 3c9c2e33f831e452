"""Bytes in, points out."""

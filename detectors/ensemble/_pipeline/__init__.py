"""Only the pipeline sees all the stages, and it hands each what it needs. Begin at point.py."""

"""Pulls PromQL expressions from Prometheus-compatible APIs."""

"""Talking to a running service, for the commands and for `offbeat.Client`."""

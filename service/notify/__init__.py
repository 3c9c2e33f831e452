"""Takes alarms from the log to people: webhooks, Slack and Alertmanager."""

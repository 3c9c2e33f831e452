"""Generated signals that end in a fault. Deadlines and allowances are model-labelled."""

"""Stage 3: many views of the latest values, each scored in sigmas of its own past."""

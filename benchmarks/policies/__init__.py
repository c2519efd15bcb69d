"""Random policy problems, an independent referee, and a harness that measures tbopt on them."""

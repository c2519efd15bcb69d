"""The speed of a fit and the coverage of its intervals, on the bundled `synthetic_reports`."""

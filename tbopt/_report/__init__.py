"""Results as text, tables, figures and files."""

"""Users' files as they save them: encodings, TOML and tables of numbers."""

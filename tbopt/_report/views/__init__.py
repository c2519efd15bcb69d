"""One module for each kind of result, with its `blocks`, `figures` and `tables`."""

"""The problem language: a document is parsed, resolved and checked into a `Spec`."""

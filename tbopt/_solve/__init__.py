"""The front door: run a method, attach the certificate, return a result."""

"""The public calls: check a request, run a method, and build the `Solution`."""

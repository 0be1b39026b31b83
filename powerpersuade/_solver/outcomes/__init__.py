"""`frontier`: the outcomes that some policy gives."""

"""The detectors. Each is a `base.Stage`, and `methods` has the table of them."""

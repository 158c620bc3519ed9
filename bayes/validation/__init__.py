"""The calls that sample, weigh the evidence and report: `validate` and `compare`."""

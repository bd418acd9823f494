"""The files that replay writes. The estimates come chunk by chunk."""

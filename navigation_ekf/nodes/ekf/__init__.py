"""`ekf_node`: its inputs, outputs, services and diagnostics around one `Navigator`."""

"""The `navigation-ekf` command: each subcommand has its `arguments`, and a module with `run`."""

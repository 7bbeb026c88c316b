"""The `ibc` command: arguments, tables and plots."""

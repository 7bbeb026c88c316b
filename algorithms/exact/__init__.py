"""What is decided without sampling: derandomisation, and the independence of rows."""

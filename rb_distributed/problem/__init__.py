"""What is to be solved: validated models, built-in environments and problem files."""

"""Writing files and folders safely."""

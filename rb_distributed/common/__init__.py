"""What knows nothing of bandits: kernels, pages, text, safe writing and the machine."""

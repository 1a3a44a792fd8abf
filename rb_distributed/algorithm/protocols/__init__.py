"""How the coordinator and the arms talk. Each protocol is a file with its messages and its two sides."""

"""How the coordinator and the arms talk: the seam that all protocols share, and the ways of talking."""

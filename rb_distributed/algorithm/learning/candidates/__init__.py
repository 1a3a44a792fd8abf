"""Learning which of a finite set of models an arm follows."""

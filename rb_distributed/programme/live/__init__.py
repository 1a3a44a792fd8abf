"""The live scheduler: real observations in, decisions out."""

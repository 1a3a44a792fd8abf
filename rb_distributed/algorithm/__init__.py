"""RB-TSDE and its variants. Start at `rb_tsde.py`, which is the paper's Algorithm 1."""

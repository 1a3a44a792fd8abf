"""What each random stream is for. The numbers key the streams, so changing one changes decisions."""

INITIAL_STATE, TRANSITION, TIE, EXPLORATION, PASSIVE_MODEL, ACTIVE_MODEL, CUSTOM = range(7)


ROUNDING, WATCHING = 2**62, 2**62 + 1  # clear of the custom streams, which count on from CUSTOM

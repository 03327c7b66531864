"""When two times count as the same, and how times are rounded."""

# Times and their sums are kept to the microsecond, so that a sum does not depend on its order and edges that should
# meet do.
TIME_DECIMALS = 6
# What arithmetic can take from such a time. With it, an episode of exactly 30 s is never a hair too short.
ROUNDING_S = 1e-6

# A summary lays everyone's recordings on one long axis. Far from zero, a time that has been moved there and back is
# exact to about a tenth of a millisecond.
STUDY_TIME_DECIMALS = 4

# Clocks and devices tell time to the millisecond, so two times that came by different ways are one within this.
SAME_TIME_S = 1e-3
# A time that was read from such a clock is rounded to match.
CLOCK_DECIMALS = 3

# Sums of seconds are rounded before they are ranked or compared, so that their last bits never decide a tie.
TIE_DECIMALS = 3

# Two annotators mark the same beat if they are this close, as in ANSI/AAMI EC57.
SAME_BEAT_S = 0.15

"""The guard's proportions, which the front must know too. Nothing here needs the compiler."""

# The observer's two poles, in multiples of the guard's.
FAST_POLE, SLOW_POLE = 10 / 3, 4 / 15
LAG_TIMES_POLE = 0.45  # bounds the guard's
TOUCH_SHARE = 0.5  # of a firm push: a load that rises by this much is an end stop
PARKING_TRAVELS = 3.0  # how far parking looks for the stop

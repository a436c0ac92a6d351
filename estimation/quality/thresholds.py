"""The thresholds of the verdict's tests, and those that the solver shares with them, each with its reason."""

import math
from statistics import NormalDist

# The probabilities from which the statistical thresholds follow. All are assumed.

# That one test of one sample or window fails by chance. A pass has thousands of them.
FALSE_ALARM = 1e-6
# The odds by which the best solution must beat a rival. They are long because the likelihoods rest on assumed noise.
RIVAL_ODDS = 3000
# That any one parameter is far outside its prior, among those that can fail.
FAULT_ODDS = 0.02
# That a sound magnetometer's fitted field error or drift is over its limit.
FIELD_FALSE_ALARM = 0.001

# Two fits of the same samples disagree when they are this many sigmas apart: 4.9.
DISAGREEMENT_SIGMAS = NormalDist().inv_cdf(1 - FALSE_ALARM / 2)
# A rival is near while its cost is within this of the best: 8.0.
RIVAL_COST = math.log(RIVAL_ODDS)
# A wrong clock, orbit or mounting casts doubt when it fits better by odds of 150 to 1. It is named, or corrected, when
# its odds are 160,000 to 1.
MISTAKE_COST = 5.0
PLAIN_MISTAKE_COST = 12.0

# Angles

# Two attitudes that are further apart are different solutions, and not one solution with its errors.
SAME_DEG = 10.0
# The sigma of the whole rotation angle up to which a solution can be told from another, and the least move that counts.
GOOD_SIGMA_DEG = 3.0
# Past this sigma a linear error model no longer holds, and the rotation about the field may have slipped.
LINEAR_SIGMA_DEG = 15.0
# A good sample has this many sigmas within the tolerance: a Gaussian error about one axis passes the first once in
# 1,000 times. The second holds where little checks the fit, because errors there have heavier tails.
CHECKED_SIGMAS = 10 / 3
UNCHECKED_SIGMAS = 5.0

# Times and counts

# A motion model that holds the attitude to SAME_DEG for this long carries it through most of an eclipse.
LONG_MEMORY_S = 1500.0
# In this time the field turns by under 20 deg. Under a motion that forgets sooner, it cannot fix the turn about itself.
SHORT_MEMORY_S = 150.0
# Over this time no other motion or orbit traces the field's curve by chance.
MOST_OF_AN_ORBIT_S = 3600.0
# Over this time the field's path in space stays so near one plane that a mirror image fits it too.
FLAT_PATH_S = 600.0
# A small satellite's slew ends within about this time.
LONGEST_SLEW_S = 240.0
# It takes about this long to start, turn by SAME_DEG and stop, so no slew hides in a shorter step.
SHORTEST_SLEW_S = 20.0
# At 2 deg/s a satellite turns by SAME_DEG in this time, so a reading counts for the samples that are nearer.
SAME_INSTANT_S = 5.0
# With fewer readings, a run of bad ones is chance, and no noise sigma can be told from its first guess.
FEWEST_TO_JUDGE = 20
# Fewer readings of one direction cannot give both the attitude and the rate with any to spare.
FEWEST_FOR_ANY = 4

# Errors that the fit does not model

# Noise sigmas are tuned mostly by what changes fast. The field and the torques that the models lack have more of their
# power at long periods, and leave errors of up to this many times the linear sigma.
COLOURED_ERROR_FACTOR = 1.2

# The field

# The Earth's own field strays from IGRF by about this much in a low orbit, and Hubble's bias drifts by the second.
USUAL_FIELD_ERROR_NT = 150.0
USUAL_DRIFT_NT = 1000.0
# A fit that needs more has a fault of its model, which leaves errors of up to this many times the linear sigma.
LARGEST_FIELD_INFLATION = 2.0
# The limits, taking the usual error as a sigma, and the usual drift as the median of its size: 494 and 4,879 nT.
_FIELD_SIGMAS = NormalDist().inv_cdf(1 - FIELD_FALSE_ALARM / 2)
LARGEST_FIELD_ERROR_NT = _FIELD_SIGMAS * USUAL_FIELD_ERROR_NT
LARGEST_DRIFT_NT = _FIELD_SIGMAS * USUAL_DRIFT_NT / NormalDist().inv_cdf(0.75)
# No calibration error leaves the magnitude this far off, as a share of the field.
LARGEST_MAGNITUDE_MISS = 0.15
# A turn leaves the field's magnitude alone, so a reading with this share of its miss along the field is a spike.
SPIKE_SHARE = 0.33
# A fix on the wrong stars puts the field further off than this 93 times in 100, and no step of the bias does.
WRONG_STARS_DEG = 30.0
# A body that fits only with its coils at under this share of their stated strength is being held by them.
LEAST_COIL_STRENGTH = 0.3

# Aliasing

# Near half a turn between samples, a spin cannot be told from one the other way.
LARGEST_TURN_DEG = 150.0
# A motion that is predicted worse than this from one sample to the next is not being followed.
LARGEST_SURPRISE_DEG = 6.0
# A torque that changes a spin's speed by this factor within a pass moves its axis too.
LARGEST_SPIN_UP = 2.0
# An aliased spin jumps at every odd step, and a true one at hardly any.
ALIASED_SHARE = 0.3

# The Sun

# Sun sensors are bright in eclipse only by a glitch, which stays under this share of their bright readings.
BRIGHT_IN_ECLIPSE_SHARE = 0.03
# A sun sensor is off its cosine if a fifth of its readings miss by this share of full scale, twice what earthshine
# leaves; or if its scale has fallen to the second share, as a dead one's does.
OFF_COSINE_SHARE = 0.08
DEAD_SCALE_SHARE = 0.3
# On the wrong stars the faces miss by a fifth of full scale on average. One faulty face of six leaves under this.
FITTING_SUN_SHARE = 0.12
# An error of the albedo that would need an Earth brighter than white: it is sunlight on a sensor thought to face away.
LARGEST_ALBEDO_ERROR = 0.7

# Where this share of an arc fails, the rest of it is tied to a motion that is probably wrong.
SPOILING_SHARE = 2 / 3
# Other passes may start from a calibration if this share of its attitude was good, and under the second failed a test.
TRUSTED_GOOD_SHARE = 0.5
TRUSTED_DOUBT_SHARE = 0.1

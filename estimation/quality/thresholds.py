"""Every threshold behind a verdict, with its reason. docs/methods.md gives the same ones, and a test compares them."""

# The sigma of the whole rotation angle up to which an attitude is of use for pointing an antenna or a camera.
GOOD_SIGMA_DEG = 3.0
# Past this sigma a linear error model no longer holds, and the rotation about the field may have slipped.
LINEAR_SIGMA_DEG = 15.0
# Noise sigmas are tuned mostly by what changes fast. The field and the torques that the models lack have more of their
# power at long periods, and leave errors of up to this many times the linear sigma.
COLOURED_ERROR_FACTOR = 1.2
# From about this sigma on, the errors of a free motion reach 5 sigma in benchmarks/trust.py.
BENDING_SIGMA_DEG = 3.0
# Two attitudes that are further apart are different solutions, and not one solution with its errors.
SAME_DEG = 10.0
# Assumed: the odds that any one parameter is far outside its prior, among those that can fail.
FAULT_ODDS = 0.02
# The Earth's own field strays from IGRF by up to this in a low orbit. The rest of a fitted error is a fault of the
# model, which does not average out; it leaves errors of up to the second figure times the linear sigma.
USUAL_FIELD_ERROR_NT = 150.0
LARGEST_FIELD_STRAIN = 2.0
# Hubble's bias drifts by about this much. A fit that needs more may be hiding a wrong orbit in it.
USUAL_DRIFT_NT = 1000.0
# A pass too short to show its process noise or a fault leaves errors of this many times its linear sigma.
UNTESTED_FACTOR = 1.5
# Without the optics the attitude may move this many times as far as expected. Past it, the field alone is not believed.
LARGEST_HELD_OUT_STRAIN = 1.5

# A rival solution is near while its log-likelihood is within this of the best: odds of 3,000 to 1, because the
# likelihoods rest on assumed noise and overstate what they show.
RIVAL_COST = 8.0
# A wrong clock, orbit or mounting is unlikely beforehand, so it casts doubt only when it fits this much better ...
MISTAKE_COST = 5.0
# ... and is named, or corrected, when it fits this much better.
PLAIN_MISTAKE_COST = 12.0
# Two fits of the same samples disagree when they are this many sigmas apart. Chance gives under 4 in a long pass.
DISAGREEMENT_SIGMAS = 5.0

# A motion model that holds the attitude to SAME_DEG for this long carries it through most of an eclipse.
LONG_MEMORY_S = 1500.0
# Over this time no other motion or orbit traces the field's curve by chance.
MOST_OF_AN_ORBIT_S = 3600.0
# In this time the field turns by some 35 deg. Under a motion that forgets sooner, it cannot fix the turn about itself.
SHORT_MEMORY_S = 300.0
# Over this time the field's path in space stays so near one plane that a mirror image fits it too.
FLAT_PATH_S = 600.0
# A small satellite's slew ends within about this time, so samples nearer to a jump may be part of the way round.
LONGEST_SLEW_S = 240.0
# And it takes about this long to start, turn by SAME_DEG and stop, so none hides in a shorter step.
SHORTEST_SLEW_S = 20.0
# A controller goes on settling for about this long once the readings no longer show its slew.
SETTLING_S = 120.0
# At 2 deg/s it turns by SAME_DEG in this time, so a sighting speaks for the samples that are nearer.
SAME_INSTANT_S = 5.0
# Sensors drag a fit aside over about this time before a fit without them shows it, in benchmarks/trust.py.
CONTRADICTED_S = 60.0
# A spin's axis precesses too little in this time to slip away from a sighting of the Sun.
SIGHTED_S = 60.0
# With fewer readings, a run of bad ones is chance, and no noise sigma can be told from its first guess.
FEWEST_TO_JUDGE = 20
# Fewer sightings between two gaps cannot give both attitude and rate, unless another sensor helps.
FEWEST_FOR_ANY = 4

# Near half a turn between samples, a spin cannot be told from one the other way.
LARGEST_TURN_DEG = 150.0
# A motion that is predicted worse than this from one sample to the next is not being followed.
LARGEST_SURPRISE_DEG = 6.0
# A torque that changes a spin's speed by this factor within a pass moves its axis too.
LARGEST_SPIN_UP = 2.0
# A magnetometer that is this many times as noisy as stated sees the field of coils, which come and go.
COILS_NOISE_FACTOR = 2.0
# A body that fits only with its coils at under this share of their stated strength is being held by them.
LEAST_COIL_STRENGTH = 0.3
# An aliased spin jumps at every odd step, and a true one at hardly any.
ALIASED_SHARE = 0.3

# Storms in the auroral zones aside, IGRF is not this far off in a low orbit; nor does a sound sensor drift this far.
LARGEST_FIELD_ERROR_NT = 500.0
LARGEST_DRIFT_NT = 5000.0
# No calibration error leaves the magnitude this far off, as a share of the field.
LARGEST_MAGNITUDE_MISS = 0.15
# A turn leaves the field's magnitude alone, so a reading with this share of its miss along the field is a spike.
SPIKE_SHARE = 0.33
# A fix on the wrong stars puts the field further off than this 93 times in 100, and no step of the bias does.
WRONG_STARS_DEG = 30.0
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

# Readings do not fit where more than this share of FEWEST_TO_JUDGE in a row are rejected or beyond 3 sigma.
MISFIT_SHARE = 0.6
# This many jumps among three times as many samples mean that the fit is chasing a motion that it cannot follow.
MOST_JUMPS = 4

# Other passes may lean on a calibration if this share of its attitude was good, and under the second was in doubt.
TRUSTED_GOOD_SHARE = 0.5
TRUSTED_DOUBT_SHARE = 0.1
# With the field alone, parameters that were fitted with this share in doubt, vague samples aside, spoil the rest.
SPOILING_SHARE = 0.33

"""Every number that moves a p-value, with its derivation or its evidence.

This file imports nothing, and any folder may read it. Thresholds that only decide on a
warning are named where they are used.

A *tuned* number was set on the recordings and simulations of the manual's validation
page. ``python -m tests.calibration constants`` halves, doubles and removes each on a
quick null. Rates are at a nominal 5 %. A number is *insensitive* if halving and
doubling it moved no rate there by more than chance.
"""

# Bartlett's variance, bursts and leverage ------------------------------------------

# This keeps 1 / (1 - leverage) finite for a sample that is fitted alone; insensitive.
LEAST_SHARE_LEFT = 0.05
# Tuned. Fixed regressors would need 1, but a target's own lags shrink it less. On
# band-passed fMRI, time gives 6.7, 3.3 and 1.5 % with 0, 0.5 and 1, and bands give 8.1,
# 5.2 and 2.8 % with 0, 0.75 and 1.5.
TIME_LEVERAGE_EXPONENT, BAND_LEVERAGE_EXPONENT = 0.5, 0.75
# A shared spike can give a burst factor of 50. Without this floor its edges would have
# no degrees of freedom, and a NaN p-value; insensitive.
LEAST_DOF_SHARE = 0.5

# The product engine ----------------------------------------------------------------

# Tuned. From 300 rows, power on short data falls from 44 to 39 %. With 2 rows per
# regressor, some edges of filtered fMRI have no degrees of freedom left.
PRODUCT_ROWS, PRODUCT_ROWS_PER_REGRESSOR = 600, 4
# The autocorrelations that its spectra use: 2 s at 250 Hz; insensitive.
SPECTRUM_LAGS = 512
# Two shortcuts that save time and move no rate. Directions with a smaller share of the
# largest singular value are dropped, and the variance of p lags is held for p / 24.
NEGLIGIBLE_DIRECTION, LAGS_PER_HELD_SAMPLE = 0.1, 24

# The band test ---------------------------------------------------------------------

# In cycles of the band's width. A squared cosine of P lags has nearly all of its main
# lobe within 0.75 / P cycles per sample to either side, which the band must hold.
NEEDED_BAND_CYCLES = 1.5
# Tuned, to leave room between the margins. Twice as many cost 5 points of power.
WANTED_BAND_CYCLES = 2.4
# That half-width. A strong link shows in the next band in 10 % with half this margin.
BAND_MARGIN = 0.75
# Frequencies per 1 / P. One would tile the band, as that is the window's resolution.
FREQUENCIES_PER_REACH = 1.5
# Many lags isolate a shared line, such as the ringing of FFT resampling, so well that
# channels become collinear. Without the ridge, resampled EEG gives NaN; insensitive.
BAND_RIDGE = 1e-4
# Tuned. Without the limit per lag, pairs of ``hcp`` give 2.0 % in their upper band.
BAND_ROWS_PER_REGRESSOR, BAND_ROWS_PER_LAG = 5, 20
# Budgets, as time grows with the cube of the regressors. A pair exceeds the first only
# to resolve its bands.
CHEAP_PAIR_REGRESSORS, MOST_PAIR_REGRESSORS, MOST_JOINT_REGRESSORS = 256, 1024, 4000
# A convention: a dense grid is resolved to a twelfth of its range, but to no less than
# this share of the sampling rate.
GRID_BANDS, FINEST_GRID = 12, 1 / 250

# The order -------------------------------------------------------------------------

# Budgets. With a cap of 15, a delay of 15 samples is lost. 200 is that of Cliff et al.
ORDER_CAP, BURG_ORDER_CAP, CAP_REGRESSORS = 30, 200, 3000
# Tuned. Without the rows per lag, ``cni`` gives 25 %, and with half of them 11 %.
CAP_ROWS_PER_REGRESSOR, CAP_ROWS_PER_LAG = 3, 14
# At this pivot, a Gram matrix has about five digits left.
ORDER_SEARCH_PIVOT = 1e-5
# The share of channels whose own order the model reaches; insensitive.
ORDER_QUANTILE = 0.75
# A budget of pairs, and the family-wise level at which a pair counts as linked.
SEARCHED_PAIRS, SURE_LINK = 24, 1e-3
# How far a delay stands out from earlier lags. The rates do not depend on it, but
# without it the side lobes of real EEG raise the order from 30 to as much as 38.
DELAY_PROMINENCE = 3
# Tuned. ``cni`` gives 3.2, 5.3 and 6.2 % with half, this and double, and 8.4 % without.
SAFE_OVERFIT = 0.16
# The lags to look ahead, and a normal score that chance does not reach; insensitive.
# Testing all lags instead gives 8 % of reverse links.
LAGS_AHEAD, TRUNCATION_SCORE = 30, 4.0
# Tuned. Doubling the order without this limit costs a joint model 8 points of power.
DOUBLING_ROWS_PER_REGRESSOR = 10
# A root is explosive if it grows by e^3 within the rows and the power rises ninefold.
# Otherwise up to 1.05 passes, as filtered EEG gives. These only decide on NaN.
EXPLOSIVE_GROWTH, HARMLESS_ROOT, GROWING_POWER = 3.0, 1.05, 9

# Information in a band -------------------------------------------------------------

# A cell has 12 coefficients, 3 per variable, or half the root of all; a last one may be
# shorter. Larger cells have more power and less bias, but miss long delays.
SMALLEST_CELL, CELL_GROWTH, CELL_PER_VARIABLE, SHORTEST_CELL_SHARE = 12, 0.5, 3, 0.75
# Tuned, in standard errors of the burst factor. Band-passed fMRI gives 1.9 % without.
CELL_BURST_ALLOWANCE = 1.25
# Whitening keeps this many rows per lag, and this share of the samples; insensitive.
WHITENING_ROWS_PER_LAG, WHITENING_KEEPS = 20, 0.8

# The sign-flip tests ---------------------------------------------------------------

# Ten segments have 2^10 sign patterns, the fewest that reach p = 0.001. Segments are
# shortened to give 16, but 8 samples are needed for three bins.
FEWEST_SEGMENTS, WANTED_SEGMENTS, SHORTEST_SEGMENT = 10, 16, 8
# A convention: below this rate in Hz a second is no natural length, and a recording is
# cut into 30 segments of at most 128 samples.
FAST_RATE, SLOW_SEGMENTS, LONGEST_SLOW_SEGMENT = 32.0, 30, 128
# Three cycles of a band's width give two bins. The taper trades leaks for power: a full
# one costs 14 points. Neither moves a null rate.
SEGMENT_CYCLES, SEGMENT_TAPER = 3, 0.5
# Over this many bins, a delay of a twelfth of a segment turns the phase by 90°.
BINS_PER_CELL = 3
# Tuned, as a share of a node's power: sharpening leaves weaker dimensions as they are.
# From 0.03 to 0.3, up to 13 points more of planted links are found than without. It
# moves no null rate, as a sign flip does not change it.
SHARPENING_RIDGE = 0.1
# The weights need not resolve the spectrum, and a high order makes them noisy.
DIRECTION_ORDER = 10
# Frequencies this far below a channel's usual power get no weight. Without that, power
# on EEG filtered to 4-15 Hz falls from 60 to 42 %; insensitive.
EMPTY_FREQUENCY, USUAL_POWER_QUANTILE = 1e-3, 0.8

# The samples that count ------------------------------------------------------------

# Power this far below the band's level is a stop band. No power law falls as fast:
# 1 / f^4 loses 12 dB in the octave where this asks for 30.
STOP_BAND = 1e-3
# Tuned: the mean squared imaginary coherency that stops decimation, without which
# reverse links reach 8 %, and the height of a line in the stop band; insensitive.
ALIASING_COUPLING, STOP_BAND_LINE = 0.06, 100
# A convention: at this rate in Hz, the order's cap of 30 spans 120 ms, which holds the
# delays of the nervous system. Faster data are brought down towards it, but keep 4
# samples a cycle of the highest frequency, which then lies in the filter's flat part.
MODEL_RATE, SAMPLES_PER_CYCLE = 250.0, 4
# The filter's half length in new samples. A short one spreads a link over few lags.
ALIAS_FILTER_REACH = 4
# A filter's transient has twice the usual power. Its first samples have a mean -log
# rank of 1.3 (1 by chance), or oppose it by 0.3 in Fisher's z; insensitive. With the
# transients left in, reverse links reach 15 %.
TRANSIENT_POWER, TRANSIENT_QUIET_ENDS, TRANSIENT_OPPOSITION = 2.0, 1.3, 0.3
# Fewer equal samples may be chance. Filtered padding keeps this share of the steps.
SHORTEST_PADDING, PADDING_POWER = 12, 1e-3
# The convention that tells epochs from runs, as docs/inputs.rst states it.
ITEMS_FOR_EPOCHS, LONGEST_EPOCH, ARRAYS_FOR_EPOCHS = 5, 10.0, 10

# Dimensions that cleaning took -----------------------------------------------------

# n probes have n^2 / 2 pairs, and so give a variance to 2 / n, or 1.6 %.
N_PROBES = 128
# A smaller share of the dimensions than this is below what the probes resolve.
NEGLIGIBLE_LOSS = 0.005
# The passband is where the mean spectrum exceeds this share of its level.
PASSBAND_LEVEL = 0.1
# Without a loss, the table spans at least the first share of each frequency that is
# searched. A direction of which it spans less than the second is lost.
VISIBLE_SHARE, LOST_SHARE = 0.9, 0.25
# Singular values below this share of the largest, after a fall by the second factor,
# are rounding. Tables of 5 digits fall by 100 to 300, and signals by under 10.
ROUNDING_LEVEL, ROUNDING_GAP = 2e-3, 25
# An interpolated volume misses its interpolant by less than this share of the usual
# misfit in all regions, which rounding to 4 digits allows.
INTERPOLATION_MISFIT = 0.01
# Filtered signals are predicted from this many lags, and a step in them is missed by
# this many times the usual error. Sound steps in filtered fMRI reach 3.
JOIN_ORDER, JOIN_ERROR = 4, 6
# Signals count as filtered if that prediction leaves this share of their variance, and
# of their steps'. Band-passed fMRI leaves at most 0.005, unfiltered fMRI 0.1 or more,
# and heart rate with breathing 0.02.
PREDICTABLE = 0.01
# Tuned: counted confounds of unfiltered data get the regions' spectrum to this power,
# halfway to white. With 0, 0.5 and 1, 36 confounds of ``hcp`` give 5.9, 4.3 and 2.1 %.
CONFOUND_SMOOTHNESS = 0.5

# Resampling and differences --------------------------------------------------------

# Cuts lose autocorrelation, so blocks should be long. 6 give 720 permutations, and
# with 25 a standard error is good to 14 %. Fewer than 8 epochs are cut too.
FEWEST_EPOCHS, PERMUTED_BLOCKS, BOOTSTRAP_BLOCKS, FEWEST_BLOCKS = 8, 10, 25, 6
# A block keeps three quarters of its rows, and a short recording gets fewer blocks.
BLOCK_PER_LAG, SHORT_RECORDING = 4, 300
# The permutations whose own nulls are worked out: two, or one in so many, which keeps
# their noise in step with that of the others. The rates are insensitive to both.
REFERENCE_PERMUTATIONS, PER_REFERENCE = 2, 200
# Tuned. Two tests must both pass, so the second has twice the level. It is a safeguard
# for unlike spectra, where "max" errs in 2.1 % with it and in 8.3 % without.
UNLINKED_SHARE = 0.5
# Tuned: the same for permuted sides, whose mixed spectra overstate their noise. Without
# it, "max" errs in none of 360 null comparisons of lagged information, and loses power.
UNLINKED_SHARE_PERMUTED = 0.25
# Up to this t, the two tails of a skewed difference make up for each other.
SKEW_FROM = 2.0

# Groups ----------------------------------------------------------------------------

# The mean normal score of independent AR(1) series, times their degrees of freedom.
# Without it, a cohort of 60 gives 13 %.
BARTLETT_SHORTFALL = 1.7
# Normal scores have a variance of 1, but clipping makes those of a strong link equal.
LEAST_SCORE_VARIANCE = 0.015
# Tuned: the share by which a null's mean may miss the bias. Without it, "tfnbs" errs in
# 12 % of cohorts with unlike scans.
BIAS_MARGIN = 0.1
# The range of the log of the factor by which skew moves t. Below -1 a larger effect
# would get a larger p-value. The other end is tuned: doubled, the most skewed pairs of
# 8 people give 6.6 % in place of 5.5 %, and without the factor 11.8 %.
SKEW_PULL = (-1.0, 0.3)
# A convention: people count equally, down to a quarter of the usual information.
LEAST_PERSON_SHARE = 0.5
# Tests share their weights in this many classes, to save time; insensitive.
VARIANCE_CLASSES = 8
# Tuned: the asymmetry of a contrast that gives its variance a floor, and that floor.
# Without it, "max" errs in 15 % of simulated cohorts of unlike length and smoothness,
# and in up to 20 % of paired ones.
ONE_MEAN_SHARE, VARIANCE_FLOOR = 0.1, 0.5
# Tuned: the share of that floor which a single test keeps. Without it, Bonferroni's
# correction errs in 12 % of cohorts of 8 people with a short and a long recording each.
SINGLE_TEST_FLOOR = 0.25
# The exponents are those of Baggio et al. (2018). Below the first height, chance alone
# joins nearly all nodes.
TFNBS_EXTENT, TFNBS_HEIGHT, TFNBS_HEIGHTS = 0.5, 2.25, (1.6, 10, 0.1)


# Direct links ----------------------------------------------------------------------

# Tuned: the p-values at which a node enters a set, by its present and by its lags. The
# null rates of fMRI hardly move up to 0.06, but needless nodes cost power: 25 % of
# homotopic pairs are then found. With 0.001 for lags, weak causes are missed.
PRESENT_ENTRY, LAGGED_ENTRY = 0.005, 0.01
# Tuned: the shares of the effective samples for a source's and for a target's set; an
# undirected edge gives both ends their mean. A missed cause of the target does most
# harm: with 0.24 for it, 100 simulated nodes of 600 samples give 11 % of false edges.
SELECTED_SHARES = (0.08, 1 / 3)
# Budgets: the regressors that are chosen for a source and for a target, the lags by
# which a source's are chosen, and the most variables of a node for which a choice is
# made again without the other end. Beyond that, the other end is only taken out.
MOST_SELECTED_LAGS, SOURCE_SELECTION_LAGS, LARGEST_RESELECTED = (120, 300), 4, 8
# Squares of orthonormal variables: the ridge on those that are given is far above
# rounding, and a candidate that has less than the second left adds nothing.
SET_RIDGE, LEAST_ROOM = 1e-9, 1e-6

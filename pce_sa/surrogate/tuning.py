"""The sizes and tolerances that all fits and samplers share. Try these before adding another."""

# Sizes. They trade time for precision.
FEW_RUNS = 150  # enough to choose between ways of fitting, each of which may then take more care
KERNEL_POINTS = 300  # of a covariance that is factorised hundreds of times
LARGEST_SOLVE = 800  # rows of one that is factorised a few times
TERMS = 2000  # of a Bayesian regression, that get coefficients; half as many where it is repeated
SAMPLED_COLUMNS = 2000  # of an output that is evaluated at many points
ROUGH_SAMPLE, SAMPLE, LARGE_SAMPLE = 2**6, 2**12, 2**15  # for a spread, a mean, and a tail
PARTICLES = 1000  # of a sampler, and the draws of a posterior for an interval
STARTS = 6  # of a search with several optima
ROUGH_SWEEPS, SWEEPS = 5, 8  # of an iteration that only guides another, and of one that decides
MOST_STEPS = 80  # of an optimiser or a sampler that does not converge
SHORTLIST = 3  # of many candidates, those that get a closer look
WORK = 2.5e9  # multiplications: a second or two

# Shares of an output's variance.
ROUNDING = 5e-26  # what a fit's own arithmetic leaves
EXACT = 1e-10  # a fit that misses no more is the model; also the least noise of a kernel
NEGLIGIBLE = 1e-8  # may be dropped from an expansion
RESOLVED = 1e-4  # its intervals are under a tenth of what is trusted
SMOOTH = 1e-3  # a polynomial that misses no more leaves no room for a kink or a jump

PRUNED = 0.02  # of a fit's error or a mixture's largest part; what is smaller only costs time
ADVANTAGE = 0.85  # of a fit's error, that a more elaborate one must stay below
EVIDENCE = 3.0  # a difference of log likelihoods that counts: odds of 20 to 1 (Kass, Raftery 1995)
